import { KeyloaderError, type KeyloaderErrorCode, kindOf } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import {
  badOption,
  checkOptions,
  choiceOption,
  functionOption,
  show,
  suggest,
} from '../common/options.js';
import type { Id } from './id.js';
import { isId, Key, MisfitRow, type RowId } from './key.js';
import { type SummaryOptions, withSummaries } from './summaries.js';
import type { KeyOptions } from './types.js';
import { checkValueType } from './value-types.js';

/** A row's id under each key, by slot. */
export type RowIds = readonly [primary: Id, ...others: RowId[]];

/** A row with its ids, which are taken from it once. */
export interface KeyedRow {
  readonly value: object;
  readonly ids: RowIds;
}

const KEY_OPTIONS = [
  'fields',
  'extract',
  'primary',
  'unique',
  'immutable',
  'valueType',
  'ignoreCase',
  'normalize',
  'parse',
];

/** The keys of one type. */
export class Keys {
  readonly primary: Key;
  /** By slot. */
  readonly all: readonly Key[];
  readonly unique: readonly Key[];
  readonly nonUnique: readonly Key[];
  /** The keys, and then the summaries: by position. */
  readonly readable: readonly Key[];
  readonly names: readonly string[];
  private readonly byName: ReadonlyMap<string, Key>;

  constructor(
    private readonly type: string,
    declarations: unknown,
    summaries: SummaryOptions = {},
  ) {
    if (!isPlainObject(declarations)) {
      throw badOption(`${type}: keys`, 'an object such as { id: true }', declarations);
    }
    const declared = new Map(
      Object.entries(declarations).map(([name, options]) => [
        name,
        checkKey(`${type}: keys.${name}`, options),
      ]),
    );
    const primary = primaryName(type, declared);
    const names = [primary, ...[...declared.keys()].filter((name) => name !== primary)];
    this.all = names.map((name, slot) => new Key(type, name, slot, declared.get(name) ?? {}));
    this.readable = withSummaries(type, this.all, summaries);
    this.names = this.readable.map(({ name }) => name);
    this.primary = this.all[0] as Key;
    this.unique = this.all.filter((key) => key.unique);
    this.nonUnique = this.all.filter((key) => !key.unique);
    this.byName = new Map(this.readable.map((key) => [key.name, key]));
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
        ids[slot] = key.idIn(value);
      } catch (cause) {
        throw unreadable(key, code, cause);
      }
    }
    if (!isId(ids[0])) throw noPrimaryValue(this.primary, code);
    return { value, ids: ids as unknown as RowIds };
  }

  /** The ids of a row that may lack any field. */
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

  /** The first unique key under which there is an id: the primary, if it has one. */
  identifying(ids: readonly RowId[]): Key | undefined {
    return this.unique.find(({ slot }) => isId(ids[slot]));
  }

  private checkRow(row: unknown, code: KeyloaderErrorCode): object {
    const isObject = typeof row === 'object' && row !== null;
    if (isObject && !Array.isArray(row) && !(row instanceof Promise)) return row;
    throw new KeyloaderError(
      code,
      `${this.type}: a row must be an object with its key fields, but got ${kindOf(row)}.`,
    );
  }
}

function unreadable(key: Key, code: KeyloaderErrorCode, cause: unknown): KeyloaderError {
  if (cause instanceof MisfitRow) return cause;
  const problem =
    cause instanceof KeyloaderError
      ? cause.message
      : `${key.label}: reading the key from a row threw. Mend its extract or getter.`;
  return new KeyloaderError(code, problem, { cause });
}

function noPrimaryValue({ label, fields }: Key, code: KeyloaderErrorCode): KeyloaderError {
  return new KeyloaderError(
    code,
    `${label}: a row has no usable value for the primary key. ` +
      `Include ${fields.join(', ') || 'what its extract reads'} in every row.`,
  );
}

function checkKey(where: string, declaration: unknown): KeyOptions {
  if (declaration === true) return {};
  if (!isPlainObject(declaration)) throw badOption(where, 'true or an object', declaration);
  checkOptions(where, declaration, KEY_OPTIONS);
  for (const flag of ['primary', 'unique', 'immutable', 'ignoreCase']) {
    choiceOption(`${where}.${flag}`, declaration[flag], [true, false]);
  }
  for (const hook of ['extract', 'normalize', 'parse']) {
    functionOption(`${where}.${hook}`, declaration[hook]);
  }
  const { fields, extract } = declaration;
  if (fields !== undefined && !isFieldList(fields)) {
    throw badOption(`${where}.fields`, `a list of distinct paths, such as ['orgId']`, fields);
  }
  if (fields !== undefined && extract !== undefined) {
    throw new KeyloaderError('BAD_CONFIG', `${where} has both fields and extract. Keep one.`);
  }
  checkValueType(`${where}.valueType`, declaration.valueType, fields?.length ?? 1);
  const { unique, primary, immutable } = declaration;
  if (fields?.length === 0 && (unique || primary || immutable === false)) {
    throw new KeyloaderError(
      'BAD_CONFIG',
      `${where}.fields is empty, so every row has its one value for life: it cannot be unique, primary or mutable. Give it fields, or leave that option out.`,
    );
  }
  return declaration;
}

function isFieldList(fields: unknown): fields is string[] {
  return (
    Array.isArray(fields) &&
    new Set(fields).size === fields.length &&
    fields.every((field) => typeof field === 'string' && !field.split('.').includes(''))
  );
}

function primaryName(type: string, declared: ReadonlyMap<string, KeyOptions>): string {
  const primaries = [...declared].filter(([, options]) => options.primary).map(([name]) => name);
  const name = primaries[0] ?? 'id';
  const options = declared.get(name);
  let problem: string;
  if (primaries.length > 1) {
    problem = `keys ${primaries.join(' and ')} are each marked primary. Mark only one.`;
  } else if (options === undefined || options.primary === false) {
    problem = 'keys has no primary key. Declare one named id, or give one primary: true.';
  } else if (options.fields?.length === 0) {
    problem = `the primary key ${name} has empty fields. Name the property that identifies a row.`;
  } else if (options.unique === false) {
    problem = `the primary key ${name} has unique: false. Give a unique key primary: true.`;
  } else {
    return name;
  }
  throw new KeyloaderError('BAD_CONFIG', `${type}: ${problem}`);
}
