// Decimal numbers as text. Nothing here goes through a double, so no digit is lost.

const DECIMAL = /^([-+]?)(\d*)(?:\.(\d*))?(?:[eE]([-+]?\d+))?$/;

/** The value is `0.digits × 10^point`. `digits` has no leading or trailing zeros, and is empty for zero. */
export interface Decimal {
  readonly sign: "" | "-";
  readonly digits: string;
  readonly point: number;
}

export function parseDecimal(text: string): Decimal | undefined {
  const [, sign, whole = "", fraction = "", exponent = "0"] = DECIMAL.exec(text) ?? [];
  const all = whole + fraction;
  if (all === "") return undefined;
  const first = all.search(/[1-9]/);
  if (first < 0) return { sign: "", digits: "", point: 0 };
  let end = all.length;
  while (all[end - 1] === "0") end--;
  return {
    sign: sign === "-" ? "-" : "",
    digits: all.slice(first, end),
    point: whole.length - first + Number(exponent),
  };
}

/** Formats a number canonically, with no exponent or needless zero. Returns undefined if it exceeds `maxLength`. */
export function formatDecimal({ sign, digits, point }: Decimal, maxLength: number): string | undefined {
  if (digits === "") return "0";
  if (Math.abs(point) > maxLength) return undefined;
  if (point <= 0) return `${sign}0.${"0".repeat(-point)}${digits}`;
  if (point >= digits.length) return sign + digits.padEnd(point, "0");
  return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`;
}

export function compareDecimals(a: Decimal, b: Decimal): number {
  const signum = ({ sign, digits }: Decimal): number => (digits === "" ? 0 : sign === "-" ? -1 : 1);
  if (signum(a) !== signum(b)) return signum(a) - signum(b);
  return signum(a) * (a.point - b.point || (a.digits < b.digits ? -1 : a.digits > b.digits ? 1 : 0));
}

export function isJsonNumber(text: string): boolean {
  return /^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/.test(text);
}

/** Formats an integer, or its big-endian two's complement, with its last `scale` digits as the fraction. */
export function formatScaledDecimal(unscaled: Buffer | bigint | number, scale: number): string {
  const text = String(
    Buffer.isBuffer(unscaled) ? BigInt.asIntN(unscaled.length * 8, BigInt(`0x0${unscaled.toString("hex")}`)) : unscaled,
  );
  if (scale <= 0) return text === "0" ? text : text + "0".repeat(-scale);
  const digits = text.replace("-", "").padStart(scale + 1, "0");
  return `${text.startsWith("-") ? "-" : ""}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
