import { KeyloaderError, kindOf } from './errors.js';

/** `where` is the option's full name, such as `User: refresh.after`. */
export function badOption(where: string, contract: string, got: unknown): KeyloaderError {
  return new KeyloaderError('BAD_CONFIG', `${where} must be ${contract}, but got ${show(got)}.`);
}

/** Refuses anything but an object whose properties are all among `known`. */
export function checkOptions(where: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw badOption(where, 'an object', options);
  }
  for (const name in options) {
    if (!known.includes(name)) {
      throw new KeyloaderError(
        'BAD_CONFIG',
        `${where} has no option ${show(name)}. ${suggest(name, known)}`,
      );
    }
  }
}

/** A whole number of at least `min`, or Infinity. */
export function countOption<F>(where: string, value: unknown, fallback: F, min = 1): number | F {
  if (value === undefined) return fallback;
  if (typeof value === 'number' && value >= min && Math.floor(value) === value) return value;
  throw badOption(where, `a whole number of at least ${min}`, value);
}

/** One of `choices`, of which the first is the default. */
export function choiceOption<const T>(where: string, value: unknown, choices: [T, ...T[]]): T {
  if (value === undefined) return choices[0];
  if (choices.includes(value as T)) return value as T;
  throw badOption(where, choices.map(show).join(' or '), value);
}

export function functionOption<F>(where: string, value: F | undefined): F | undefined {
  if (value === undefined || typeof value === 'function') return value;
  throw badOption(where, 'a function', value);
}

/** A sentence that points from a wrong name to the nearest known one. */
export function suggest(name: string, known: readonly string[]): string {
  const near = nearest(name, known);
  return near === undefined ? `Use one of: ${known.join(', ')}.` : `Did you mean "${near}"?`;
}

/** The known name that `name` is most likely a slip for, if any is close. */
export function nearest(name: string, known: readonly string[]): string | undefined {
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(name.length / 3)) + 1;
  for (const candidate of known) {
    if (Math.abs(candidate.length - name.length) >= bestDistance) continue;
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** Shows a setting or a name, cut short. Not for key values or rows. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  }
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : kindOf(value);
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 0; row < from.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < to.length; column++) {
      const replace = (above[column] as number) + (from[row] === to[column] ? 0 : 1);
      const insertOrDelete = Math.min(current[column] as number, above[column + 1] as number) + 1;
      current.push(Math.min(replace, insertOrDelete));
    }
    above = current;
  }
  return above[to.length] as number;
}
