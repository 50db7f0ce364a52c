import { KeyloaderError } from '../common/errors.js';
import { badOption } from '../common/options.js';
import { dataText, respeltData, shortened } from './args.js';
import { type Id, idOf, idOfText, joinIds } from './id.js';
import { Key } from './key.js';
import { Keys } from './keys.js';
import { plainSpelling } from './spelling.js';

/** Each has its counters for good, so names must not be made of what clients send. */
const MAX_NAMES = 10_000;
const LONGEST_PLAIN_TEXT = 1024;
const DATA = '\0o';
const ONLY_DATA =
  'Pass plain objects, arrays, primitives, Dates or bytes, or give the loader a cacheKeyFn that gives such.';

/** A name in a cache with no keys: an aggregate about no group, whose key values are any plain data. */
export class Name extends Key {
  /** Whether some loader's answers are under what its `cacheKeyFn` gives. */
  hasCacheKeyFn = false;
  /** Whether some answers are under the keys themselves. */
  hasPlainKeys = false;

  constructor(type: string, name: string, position: number) {
    super(
      type,
      name,
      position,
      { unique: false },
      { kind: 'aggregate', per: undefined, ttl: undefined },
    );
  }

  /** Whether one key may have answers under two ids, of which an invalidation would name only one. */
  get isMixed(): boolean {
    return this.hasCacheKeyFn && this.hasPlainKeys;
  }

  /** A batch function may tell `1` from `'1'`, and here no row shows that they are the same. */
  override idOf(value: unknown): Id {
    const small = Number.isInteger(value) ? idOf(this.label, value) : undefined;
    if (typeof small === 'number') return small;
    const isText = typeof value === 'string' && value.length <= LONGEST_PLAIN_TEXT;
    if (isText && value.charCodeAt(0) !== 0) return value;
    if (value === undefined)
      throw new KeyloaderError('BAD_KEY', `${this.label}: got undefined as a key. ${ONLY_DATA}`);
    return DATA + shortened(dataText(`${this.label}: the key`, value, ONLY_DATA));
  }

  override plainId(id: Id): Id {
    return plainDataId(id);
  }
}

/** The names of a cache with no keys: those that `load` has, and any other from its first use on. */
export class Names extends Keys {
  constructor(type: string, declared: readonly string[]) {
    const names = declared.map((name, position) => new Name(type, name, position));
    for (const name of names) name.hasPlainKeys = true;
    super(type, [], names);
  }

  override get primary(): Key {
    throw this.noEntities();
  }

  override get(name: string): Key {
    return this.byName.get(name) ?? this.add(name);
  }

  inUse(): Key[] {
    return [...this.byName.values()];
  }

  noEntities(): KeyloaderError {
    return new KeyloaderError(
      'BAD_CONFIG',
      `${this.type} has no keys, and so holds answers and no rows. Call invalidate(name, key), or declare keys.`,
    );
  }

  protected override checkRow(): object {
    throw this.noEntities();
  }

  private add(name: string): Key {
    if (typeof name !== 'string' || name === '')
      throw badOption(`${this.type}: by`, `a name for the loader, such as 'highestTier'`, name);
    if (this.byName.size >= MAX_NAMES) {
      const message = `${this.type} has ${MAX_NAMES} names, and takes no more. Give a loader one name, and pass what varies as args.`;
      throw new KeyloaderError('LIMIT', message);
    }
    const key = new Name(this.type, name, this.byName.size);
    this.byName.set(name, key);
    return key;
  }
}

/** The id that an invalidation of any spelling of a key reaches, at any depth of its data. */
export function plainDataId(id: Id): Id {
  if (typeof id === 'number') return id;
  const plain = (text: string): Id => plainSpelling(idOfText(text));
  if (!id.startsWith(DATA)) return id.startsWith('\0') ? id : plain(id);
  // A digest of long data cannot be respelt, so all such count as spellings of one.
  if (id.startsWith(`${DATA}#`)) return '\0p';
  const [, number] = /^[ni]\d+:(.*)$/.exec(id.slice(DATA.length)) ?? [];
  if (number !== undefined) return plain(number);
  return `\0p${respeltData(id.slice(DATA.length), (part) => joinIds([plain(part)]))}`;
}
