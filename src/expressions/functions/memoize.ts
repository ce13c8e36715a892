const MAX_PATTERNS = 256;

/** Remembers compiled patterns. They are usually literals; if events bring ever new ones, the memory starts again. */
export function memoizePatterns<Compiled>(compile: (pattern: string) => Compiled): (pattern: string) => Compiled {
  const compiled = new Map<string, Compiled>();
  return (pattern) => {
    if (!compiled.has(pattern)) {
      if (compiled.size === MAX_PATTERNS) compiled.clear();
      compiled.set(pattern, compile(pattern));
    }
    return compiled.get(pattern)!;
  };
}
