import { createHash } from 'node:crypto';
import { types } from 'node:util';
import { KeyloaderError, kindOf } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { bytesOf, isVast, ownJsonOf, ownTextOf } from './id.js';

/** An argument set or a filter: plain data, compared by content. */
export type Args = Readonly<Record<string, unknown>>;

const MAX_BYTES = 64 * 1024;
const MAX_DEPTH = 32;

/**
 * The canonical text of an argument set, which is empty if there are no arguments. Every value
 * is written with its type and its end, so the text of one set is never the start of another's.
 */
export function argsText(where: string, args: unknown): string {
  if (args === undefined || args === null) return '';
  if (!isPlainObject(args)) {
    throw new KeyloaderError(
      'BAD_KEY',
      `${where} must be a plain object, such as { locale }, but got ${kindOf(args)}.`,
    );
  }
  const text = new ArgsWriter(where).write(args, 1);
  return text === '{}' ? '' : text;
}

/** The same for any plain data. It takes no id object, whose text may leave out what matters. */
export function dataText(where: string, data: unknown, fix: string): string {
  return new ArgsWriter(where, fix).write(data, 1);
}

/** A `dataText` with each of its texts and numbers respelt. */
export function respeltData(text: string, respell: (part: string) => string): string {
  const length = /[sni]?(\d+):/g;
  let [respelt, at] = ['', 0];
  for (let found = length.exec(text); found !== null; found = length.exec(text)) {
    const end = length.lastIndex + Number(found[1]);
    respelt += text.slice(at, found.index) + respell(text.slice(length.lastIndex, end));
    [at, length.lastIndex] = [end, end];
  }
  return respelt + text.slice(at);
}

/**
 * Stands for a canonical text in memory. V8 hashes all strings of over 16,383
 * characters alike, and each entry would hold its own.
 */
export function shortened(text: string): string {
  return text.length <= 1024
    ? text
    : `#${createHash('sha256').update(text, 'utf16le').digest('base64')}`;
}

/** A copy of data that `argsText` or `idOf` accepted, safe from what its owner does to it later. */
export function snapshot<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(snapshot) as T;
  if (types.isDate(value)) return new Date(value.getTime()) as T;
  if (types.isUint8Array(value)) return Uint8Array.prototype.slice.call(value) as T;
  if (!isPlainObject(value)) return isMoment(value) ? (value.clone() as T) : value;
  return Object.fromEntries(Object.entries(value).map(([name, v]) => [name, snapshot(v)])) as T;
}

/** Whether plain data equals a snapshot, which is cheaper to tell than its text. False for any other. */
export function isUnchanged(kept: unknown, given: unknown): boolean {
  return typeof given !== 'object' || given === null ? kept === given : hasSameItems(kept, given);
}

function hasSameItems(kept: unknown, given: object): boolean {
  if (Array.isArray(kept)) {
    const isAsLong = Array.isArray(given) && given.length === kept.length;
    return isAsLong && kept.findIndex((item, at) => !isUnchanged(item, given[at])) < 0;
  }
  if (!isPlainObject(kept) || !isPlainObject(given)) return false;
  let unmatched = 0;
  for (const name in given) {
    if (!Object.hasOwn(kept, name) || !isUnchanged(kept[name], given[name])) return false;
    unmatched++;
  }
  for (const _ in kept) unmatched--;
  return unmatched === 0 && !hasSymbolKey(given);
}

/** A date object that can be changed in place. */
function isMoment(value: object): value is { clone(): unknown } {
  return 'toISOString' in value && 'clone' in value && typeof value.clone === 'function';
}

class ArgsWriter {
  /** Spent as the walk goes, so that huge input is refused before it is all read. */
  private bytesLeft = MAX_BYTES;

  /** With `onlyData`, it refuses id objects too, and gives that as the fix. */
  constructor(
    private readonly where: string,
    private readonly onlyData?: string,
  ) {}

  write(value: unknown, depth: number): string {
    if (typeof value === 'string') return this.text('s', value);
    if (typeof value === 'number') return this.text('n', String(value));
    if (typeof value === 'bigint') {
      if (isVast(value)) this.spend(Infinity);
      return this.text('i', String(value));
    }
    this.spend(1);
    if (typeof value === 'boolean') return value ? 't' : 'f';
    if (value === null) return 'z';
    if (value === undefined) return 'u';
    if (typeof value !== 'object') throw this.refuse(kindOf(value));
    if (Array.isArray(value) || isPlainObject(value)) return this.nested(value, depth);
    if (types.isDate(value)) return this.text('d', String(value.getTime()));
    const bytes = bytesOf(value);
    if (bytes !== undefined) {
      this.spend(bytes.length);
      return `b${bytes.toString('base64')};`;
    }
    const text = this.onlyData === undefined ? ownTextOf(value) : undefined;
    if (text === undefined) throw this.refuse(kindOf(value));
    const json = ownJsonOf(value, text);
    return this.text('o', text) + (json === undefined ? '' : this.text('j', json));
  }

  private nested(value: unknown[] | Record<string, unknown>, depth: number): string {
    if (depth > MAX_DEPTH) throw this.limit(`is cyclic or over ${MAX_DEPTH} levels deep`);
    let text = '';
    if (Array.isArray(value)) {
      for (const item of value) text += this.write(item, depth + 1);
      return `[${text}]`;
    }
    if (hasSymbolKey(value)) throw this.refuse('a property named by a symbol');
    const names = Object.keys(value).filter((name) => value[name] !== undefined);
    this.spend(names.length);
    for (const name of names.sort()) {
      text += this.text('', name) + this.write(value[name], depth + 1);
    }
    return `{${text}}`;
  }

  private text(tag: string, text: string): string {
    this.spend(1 + (text.length > MAX_BYTES ? text.length : Buffer.byteLength(text)));
    return `${tag}${text.length}:${text}`;
  }

  private spend(bytes: number): void {
    this.bytesLeft -= bytes;
    if (this.bytesLeft < 0) throw this.limit('is over the limit of 64 KiB');
  }

  private limit(problem: string): KeyloaderError {
    return new KeyloaderError('LIMIT', `${this.where} ${problem}. Pass less data.`);
  }

  private refuse(what: string): KeyloaderError {
    return new KeyloaderError(
      'BAD_KEY',
      `${this.where} holds ${what}, which cannot be compared by content. ` +
        (this.onlyData ?? 'Pass plain objects, arrays, primitives, Dates, bytes or id objects.'),
    );
  }
}

/** An ORM's operators may be such keys: `{ [Op.gt]: 5 }`. Hidden ones, as tracers add, are no data. */
function hasSymbolKey(value: object): boolean {
  return Object.getOwnPropertySymbols(value).some((symbol) =>
    Object.prototype.propertyIsEnumerable.call(value, symbol),
  );
}
