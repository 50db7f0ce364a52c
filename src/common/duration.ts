import { badOption } from './options.js';

/** Milliseconds, or a number with a unit: `'250ms'`, `'30s'`, `'5m'`, `'1.5h'`, `'7d'`. */
export type Duration = number | string;

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const DURATION = /^(\d{1,15}(?:\.\d{1,15})?) ?(ms|s|m|h|d)$/;

export function parseDuration(where: string, value: unknown): number {
  if (typeof value === 'number' && value >= 0) return value;
  const match = typeof value === 'string' ? DURATION.exec(value) : null;
  if (match === null) {
    throw badOption(where, `milliseconds, or a duration such as '250ms', '30s', '5m', '2h'`, value);
  }
  // Rounded to a microsecond, or '1.1s' would be 1100.0000000000002.
  return Math.round(Number(match[1]) * UNITS[match[2] as keyof typeof UNITS] * 1000) / 1000;
}

export function parsePositiveDuration(where: string, value: unknown): number {
  const duration = parseDuration(where, value);
  if (duration === 0) throw badOption(where, 'longer than 0', value);
  return duration;
}

/** For a wait that must end. */
export function parseFiniteDuration(where: string, value: unknown): number {
  const duration = parseDuration(where, value);
  if (duration === Infinity) throw badOption(where, 'a finite duration', value);
  return duration;
}
