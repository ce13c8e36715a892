// Validates JSON values, and records where the values at some paths are.
//
// Each value gets a record on the tape: its flags, the offset of its error, then a cell (start, end) for each node of
// the path tree. The cell of an absent value is (0, 0).
import {
  contextOf,
  FIRST_GUESS,
  fits,
  flagsOf,
  forgetGuesses,
  guessAfter,
  lengthOf,
  nodeOf,
  remember,
} from "./guesses";
import { findChild, NO_NODE, nextElement, parentOf, rewindElements, setTree, subtreeEnd } from "./paths";
import {
  BAD_SYNTAX,
  byteAt,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  fault,
  faultAt,
  flags,
  isSpace,
  NOT_OBJECT,
  OPEN_OBJECT,
  QUOTE,
  readLiteral,
  readShortNumber,
  readShortString,
  resetFlags,
  SPACE,
  setFlag,
  skipSpace,
  TOO_DEEP,
  takeFlags,
} from "./tokens";

let base: usize = 0;
let cells: usize = 0;
/** One byte per open container, from the second byte on: the bracket that closes it. */
let stack: usize = 0;
let maxDepth: u32 = 0;

/** Scans `count` spans of `text` onto a zeroed tape. Returns the union of their flags. */
export function scan(
  text: usize,
  spans: usize,
  count: u32,
  paths: usize,
  tape: usize,
  stackAt: usize,
  depth: u32,
): u32 {
  base = text;
  stack = stackAt;
  maxDepth = depth;
  setTree(paths);
  forgetGuesses();
  const cellBytes = subtreeEnd(0) * 8;
  let allFlags: u32 = 0;
  for (let i: u32 = 0; i < count; i++, spans += 8, tape += 8 + cellBytes) {
    const end = text + load<u32>(spans, 4);
    // A zero after the span stops every loop, so none needs a bounds check or can read into the next event.
    const following = load<u8>(end);
    store<u8>(end, 0);
    cells = tape + 8;
    const start = inline.always(skipSpace(text + load<u32>(spans)));
    resetFlags();
    const after = readValue(start, 0);
    const inside = flags;
    if (after != 0 && inline.always(skipSpace(after)) == end) {
      store<u32>(tape, byteAt(start) == OPEN_OBJECT ? inside : inside | NOT_OBJECT);
    } else {
      if (after != 0) fault(BAD_SYNTAX, skipSpace(after));
      store<u32>(tape, flags);
      store<u32>(tape, faultAt - text, 4);
      memory.fill(cells, 0, cellBytes);
    }
    allFlags |= load<u32>(tape);
    store<u8>(end, following);
  }
  return allFlags;
}

/** Lets `readValue` go to any depth. `stackAt` needs a byte for each level. */
export function allowAnyDepth(stackAt: usize): void {
  stack = stackAt;
  maxDepth = u32.MAX_VALUE;
}

/** Validates a value, and fills the cells of `node` and its descendants. It does not recurse, so any depth is safe. */
export function readValue(at: usize, node: u32): usize {
  let depth: u32 = 0;
  /** The bracket that closes the innermost container. */
  let closer: u32 = 0;
  // Only the outer containers have nodes in the path tree. This is the innermost one that does.
  let sought = NO_NODE;
  let soughtDepth: u32 = 0;
  let guess = FIRST_GUESS;
  while (true) {
    const start = at;
    const first = byteAt(at);
    let isFirst: u32 = 0;
    if (first == QUOTE) at = inline.always(readShortString(at + 1));
    else if (first - 0x31 < 9) at = inline.always(readShortNumber(at));
    else if ((first | 0x20) == OPEN_OBJECT) {
      if (depth == maxDepth) return fault(TOO_DEEP, at);
      closer = first + 2;
      store<u8>(stack + ++depth, closer);
      isFirst = 1;
      at++;
    } else if (inline.always(isSpace(first))) {
      at = skipSpace(at);
      continue;
    } else at = readLiteral(at);
    if (at == 0) return 0;
    if (node != NO_NODE) {
      inline.always(fillCell(node, start, at));
      if (isFirst) {
        rewindElements(node);
        sought = node;
        soughtDepth = depth;
      }
    }

    // Advance to the next value, past the ends of any containers.
    while (true) {
      if (depth == 0) return at;
      const container = depth == soughtDepth ? sought : NO_NODE;
      if (byteAt(at) == closer) {
        at++;
        closer = byteAt(stack + --depth);
        isFirst = 0;
        if (container == NO_NODE) continue;
        store<u32>(cells + container * 8, at - base, 4);
        sought = parentOf(container);
        soughtDepth--;
      } else if (closer == CLOSE_OBJECT) {
        if (!inline.always(fits(guess, at, contextOf(container, isFirst)))) {
          const token = inline.always(skipSpace(at));
          if (byteAt(token) == CLOSE_OBJECT) {
            at = token;
            continue;
          }
          if (readName(at, container, isFirst, guess) == 0) return 0;
        }
        at += lengthOf(guess);
        setFlag(flagsOf(guess));
        node = nodeOf(guess);
        guess = guessAfter(guess);
        break;
      } else {
        if (byteAt(at) <= SPACE) {
          at = skipSpace(at);
          if (byteAt(at) == closer) continue;
        }
        if (!isFirst && byteAt(at++) != COMMA) return fault(BAD_SYNTAX, at - 1);
        node = container == NO_NODE ? NO_NODE : nextElement(container);
        break;
      }
    }
  }
}

function fillCell(node: u32, start: usize, end: usize): void {
  const cell = cells + node * 8;
  // The last of a repeated name wins, so what was found inside an earlier one no longer counts.
  if (load<u32>(cell, 4) != 0) memory.fill(cell, 0, (subtreeEnd(node) - node) * 8);
  store<u32>(cell, start - base);
  store<u32>(cell, end - base, 4);
}

/** Reads from the end of a member, or from an opening brace, up to the next value, and stores that as a guess. */
function readName(start: usize, container: u32, isFirst: u32, guess: usize): usize {
  const earlier = takeFlags();
  let at = inline.always(skipSpace(start));
  if (!isFirst) {
    if (byteAt(at) != COMMA) return fault(BAD_SYNTAX, at);
    at = inline.always(skipSpace(at + 1));
  }
  if (byteAt(at) != QUOTE) return fault(BAD_SYNTAX, at);
  const nameEnd = inline.always(readShortString(at + 1));
  if (nameEnd == 0) return 0;
  const colon = inline.always(skipSpace(nameEnd));
  if (byteAt(colon) != COLON) return fault(BAD_SYNTAX, colon);
  const end = inline.always(skipSpace(colon + 1));
  const node = container == NO_NODE ? NO_NODE : findChild(container, at + 1, nameEnd - 1);
  inline.always(remember(guess, start, <u32>(end - start), contextOf(container, isFirst), flags, node));
  setFlag(earlier);
  return end;
}
