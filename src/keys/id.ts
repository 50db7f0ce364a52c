import { types } from 'node:util';
import { KeyloaderError, kindOf } from '../common/errors.js';

/**
 * The canonical form of a key value: two values are the same if their ids are `===`.
 *
 * Small whole numbers stay numbers however they were written, since a `Map` finds those fastest.
 * Other numbers and text are strings. Every other type is a string that starts with NUL and a
 * letter, and text that itself starts with NUL is tagged too, so that nothing collides.
 */
export type Id = string | number;

const MAX_KEY_BYTES = 4096;
const MAX_SMALL_DIGITS = 9;
const SMALL_LIMIT = 10 ** MAX_SMALL_DIGITS;
/** Tags a date object whose text stops at the second, as dayjs's and moment's do. */
const INSTANT = '\0i';
const EXCLUDED = '\0x';
const ISO_TIME = /^[+-]?\d{4,6}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d+\S*$/;
const ZERO = 48;
/** A number of 78,914 digits. */
const VAST = 1n << 262_144n;
const VAST_NEGATIVE = -VAST;

/** `where` names the key in errors. */
export function idOf(where: string, value: unknown): Id {
  if (typeof value === 'string') return idOfShortText(where, value);
  if (typeof value === 'number' && Number.isFinite(value)) {
    if (!Number.isInteger(value)) return String(value);
    // `| 0` also turns -0 into 0.
    return value >= 0 && value < SMALL_LIMIT ? value | 0 : BigInt(value).toString();
  }
  return idOfOther(where, value);
}

/** The id of several ids together. Each is preceded by its length, so none can spill over. */
export function joinIds(ids: readonly Id[]): string {
  let joined = '';
  for (const id of ids) joined += `${String(id).length}:${id}`;
  return joined;
}

export function splitIds(joined: string): string[] {
  const parts: string[] = [];
  for (let at = 0; at < joined.length; ) {
    const start = joined.indexOf(':', at) + 1;
    at = start + Number(joined.slice(at, start - 1));
    parts.push(joined.slice(start, at));
  }
  return parts;
}

/**
 * The id of a row that has a key's value, but fails its `where`. No read has that id, and no other row.
 * It is one more spelling of the value, so that an invalidation finds the row all the same.
 */
export function excludedId(id: Id, primary: Id): Id {
  return EXCLUDED + joinIds([id, primary]);
}

export function isExcluded(id: unknown): id is string {
  return typeof id === 'string' && id.startsWith(EXCLUDED);
}

/** The id of the value that a row has, whether or not it passes the key's `where`. */
export function valueIdOf<Other>(id: Id | Other): Id | Other {
  if (!isExcluded(id)) return id;
  const [text = ''] = splitIds(id.slice(EXCLUDED.length));
  return text.startsWith('\0') ? text : idOfText(text);
}

export function checkTextSize(where: string, text: string): void {
  // A UTF-16 unit takes at most three bytes, so short text needs no counting.
  if (text.length * 3 <= MAX_KEY_BYTES) return;
  if (text.length > MAX_KEY_BYTES || Buffer.byteLength(text) > MAX_KEY_BYTES) throw tooLong(where);
}

/** Whether a bigint is past every limit, which would take seconds to learn from its digits. */
export function isVast(value: bigint): boolean {
  return value > VAST || value < VAST_NEGATIVE;
}

/** @internal Its type would make users' declarations need those of Node. */
export function bytesOf(value: unknown): Buffer | undefined {
  if (ArrayBuffer.isView(value)) {
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  }
  return types.isAnyArrayBuffer(value) ? Buffer.from(value) : undefined;
}

/** The string form of an id object such as an ObjectId, or undefined if it has none of its own. */
export function ownTextOf(value: object): string | undefined {
  if (Array.isArray(value) || types.isNativeError(value)) return undefined;
  const text: unknown = typeof value.toString === 'function' ? value.toString() : undefined;
  return typeof text === 'string' && !text.startsWith('[object ') ? text : undefined;
}

/** What an id object's `toJSON` says, if that is other than its text, which may leave things out. */
export function ownJsonOf(value: object, text: string): string | undefined {
  if (typeof (value as Date).toJSON !== 'function') return undefined;
  try {
    const json: unknown = (value as Date).toJSON();
    if (json === text) return undefined;
    return typeof json === 'string' ? json : JSON.stringify(json);
  } catch {
    return undefined;
  }
}

/** Any other object stands for its text, which is what a client sends for it. */
function idOfObject(where: string, value: object, text: string): Id {
  const id = idOfShortText(where, text);
  const json = ownJsonOf(value, text);
  const isCoarse = json !== undefined && ISO_TIME.test(json) && !/:\d\d\.\d/.test(text);
  return isCoarse && typeof id === 'string' ? `${INSTANT}${json} ${id}` : id;
}

function idOfShortText(where: string, text: string): Id {
  checkTextSize(where, text);
  return idOfText(text);
}

export function idOfText(text: string): Id {
  const first = text.charCodeAt(0);
  if (text.length <= MAX_SMALL_DIGITS && (first > ZERO || text === '0')) {
    let number = 0;
    let position = 0;
    for (; position < text.length; position++) {
      const digit = text.charCodeAt(position) - ZERO;
      if (digit < 0 || digit > 9) break;
      number = number * 10 + digit;
    }
    if (position === text.length) return number;
  }
  return first === 0 ? `\0s${text}` : text;
}

function idOfOther(where: string, value: unknown): Id {
  if (typeof value === 'bigint') {
    if (isVast(value)) throw tooLong(where);
    return idOfShortText(where, value.toString());
  }
  if (typeof value === 'boolean') return value ? '\0t' : '\0f';
  if (types.isDate(value)) {
    if (Number.isNaN(value.getTime())) throw refused(where, 'an invalid Date');
    return `\0d${value.getTime()}`;
  }
  const bytes = bytesOf(value);
  if (bytes !== undefined) {
    if (bytes.length > MAX_KEY_BYTES) throw tooLong(where);
    return `\0b${bytes.toString('base64')}`;
  }
  const text = typeof value === 'object' && value !== null ? ownTextOf(value) : undefined;
  if (text !== undefined) return idOfObject(where, value as object, text);
  if (Array.isArray(value)) throw refusedArray(where);
  throw refused(where, typeof value === 'number' ? String(value) : kindOf(value));
}

function refused(where: string, got: string): KeyloaderError {
  return new KeyloaderError(
    'BAD_KEY',
    `${where}: got ${got} as a value. Pass a string, a finite number, a bigint, a boolean, ` +
      'a Date, bytes, or an id object with its own toString().',
  );
}

function refusedArray(where: string): KeyloaderError {
  return new KeyloaderError(
    'BAD_KEY',
    `${where}: got an array as a value. Pass a string, a number or another single value; getMany ` +
      'takes several. To read by the items of an array column, declare a non-unique key under a ' +
      'name that rows do not have, and let its batch function give one array per value.',
  );
}

function tooLong(where: string): KeyloaderError {
  return new KeyloaderError(
    'LIMIT',
    `${where}: the value is over the limit of 4 KiB. Use a shorter one, such as its hash.`,
  );
}
