// A zone is a name that Intl knows, or a fixed offset such as +08:00. Hand-written, since @date-fns/tz gives the
// offsets between -01:00 and 00:00 the wrong sign.

const FIXED = /^[-+][01]\d:[0-5]\d$/;
const OFFSET = /([-+])(\d\d):(\d\d)(?::(\d\d))?$/;

const formatters = new Map<string, Intl.DateTimeFormat>();

/** Returns how far a zone's clocks are ahead of UTC at a time. */
export function getZoneOffsetMs(zone: string, atMs: number): number {
  if (zone === "UTC") return 0;
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    OFFSET.exec(FIXED.test(zone) ? zone : getFormatter(zone).format(atMs)) ?? [];
  return (sign === "-" ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

export function isZone(name: string): boolean {
  try {
    return FIXED.test(name) || Boolean(getFormatter(name));
  } catch {
    return false;
  }
}

function getFormatter(timeZone: string): Intl.DateTimeFormat {
  if (!formatters.has(timeZone))
    formatters.set(timeZone, new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" }));
  return formatters.get(timeZone)!;
}
