import { KeyloaderError, type KeyloaderErrorCode, kindOf } from '../common/errors.js';
import { dataProperty, mayBeView, ownText } from '../common/objects.js';
import { show, suggest } from '../common/options.js';
import { isThenable } from '../common/promises.js';
import { excludedId, type Id } from './id.js';
import { isId, type Key, MisfitRow, type RowId } from './key.js';

/** A row's id under each key, by slot. */
export type RowIds = readonly [primary: Id, ...others: RowId[]];

/** A row with its ids, which are taken from it once. */
export interface KeyedRow {
  readonly value: object;
  readonly ids: RowIds;
}

/** The keys of one type. */
export class Keys {
  readonly unique: readonly Key[];
  readonly nonUnique: readonly Key[];
  readonly names: readonly string[];
  protected readonly byName: Map<string, Key>;

  /** `all` is by slot. `readable` has those, and then the summaries: by position. */
  constructor(
    protected readonly type: string,
    readonly all: readonly Key[],
    readonly readable: readonly Key[],
  ) {
    this.names = readable.map(({ name }) => name);
    this.unique = all.filter((key) => key.unique);
    this.nonUnique = all.filter((key) => !key.unique);
    this.byName = new Map(readable.map((key) => [key.name, key]));
  }

  /** False for a cache that holds answers by name, and no entities. */
  get hasKeys(): boolean {
    return this.all.length > 0;
  }

  get primary(): Key {
    return this.all[0] as Key;
  }

  find(name: string): Key | undefined {
    return this.byName.get(name);
  }

  get(name: string): Key {
    const key = this.byName.get(name);
    if (key !== undefined) return key;
    throw new KeyloaderError(
      'BAD_KEY',
      `${this.type} has no key ${show(name)}. ${suggest(String(name), this.names)}`,
    );
  }

  /** Takes a whole row's ids. `code` says whose fault a bad row is. */
  keyed(row: unknown, code: KeyloaderErrorCode): KeyedRow {
    const value = this.checkRow(row, code);
    const ids: RowId[] = new Array(this.all.length);
    for (let slot = 0; slot < ids.length; slot++) {
      const key = this.all[slot] as Key;
      try {
        const id = key.idIn(value);
        const isExcluded = key.where !== undefined && isId(id) && !passes(key, value);
        ids[slot] = isExcluded ? excludedId(id, ids[0] as Id) : id;
      } catch (cause) {
        throw unreadable(key, code, cause);
      }
    }
    if (!isId(ids[0])) throw noPrimaryValue(this.primary, code);
    return { value, ids: ids as unknown as RowIds };
  }

  /** Equal ids that share the row's texts, once it has been given copies of those. */
  withTextsOf({ value, ids }: KeyedRow): RowIds {
    const shared = ids.map((id, slot) => {
      const text = mayBeView(id) ? dataProperty(value, this.all[slot]?.fields[0] ?? '') : id;
      return text === id ? text : ownText(id);
    });
    return shared as unknown as RowIds;
  }

  /** The ids of a row that may lack any field, and so of one that may pass any `where`. */
  partialIds(row: unknown): RowId[] {
    const value = this.checkRow(row, 'BAD_KEY');
    return this.all.map((key) => key.idInPartial(value));
  }

  /** As `partialIds`, for a row that must say which entity it is. */
  namingIds(row: unknown): RowId[] {
    const ids = this.partialIds(row);
    if (this.identifying(ids) !== undefined) return ids;
    throw new KeyloaderError(
      'BAD_KEY',
      `${this.type}: the row has no value for any unique key, so it names no entity. ` +
        `Include ${this.unique.map((key) => key.name).join(' or ')}, or call invalidate(by, value).`,
    );
  }

  /** Only those of a row's ids that no write changes. */
  lifelongOf(ids: readonly RowId[]): RowId[] {
    return this.all.map(({ slot, immutable }) =>
      slot === 0 || immutable ? (ids[slot] ?? undefined) : undefined,
    );
  }

  /** The first unique key under which there is an id: the primary, if it has one. */
  identifying(ids: readonly RowId[]): Key | undefined {
    return this.unique.find(({ slot }) => isId(ids[slot]));
  }

  protected checkRow(row: unknown, code: KeyloaderErrorCode): object {
    const isObject = typeof row === 'object' && row !== null;
    if (isObject && !Array.isArray(row) && !(row instanceof Promise)) return row;
    throw new KeyloaderError(
      code,
      `${this.type}: a row must be an object with its key fields, but got ${kindOf(row)}.`,
    );
  }
}

function passes({ where, label }: Key, row: object): boolean {
  const verdict = where?.(row);
  if (!isThenable(verdict)) return Boolean(verdict);
  const message = `${label}: where gave a promise, which every row would pass. Let it decide at once, by the row alone.`;
  throw new KeyloaderError('BAD_CONFIG', message);
}

function unreadable(key: Key, code: KeyloaderErrorCode, cause: unknown): KeyloaderError {
  if (cause instanceof MisfitRow) return cause;
  const problem =
    cause instanceof KeyloaderError
      ? cause.message
      : `${key.label}: reading the key from a row threw. Mend its extract, where or getter.`;
  return new KeyloaderError(code, problem, { cause });
}

function noPrimaryValue({ label, fields }: Key, code: KeyloaderErrorCode): KeyloaderError {
  return new KeyloaderError(
    code,
    `${label}: a row has no usable value for the primary key. ` +
      `Include ${fields.join(', ') || 'what its extract reads'} in every row.`,
  );
}
