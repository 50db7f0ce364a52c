import { KeyloaderError, kindOf, toError } from '../common/errors.js';
import { isPlainObject, pathReader } from '../common/objects.js';
import { show } from '../common/options.js';
import { checkTextSize, type Id, idOf, joinIds, splitIds, valueIdOf } from './id.js';
import { plainSpelling } from './spelling.js';
import type { KeyOptions, KeyValue, ValueType } from './types.js';
import { type Respell, respellerOf, valueTypesOf } from './value-types.js';

/** What `normalize` gives for a value that cannot be of its key's `valueType`, and so has no row. */
export const MISFIT = Symbol('misfit');
/** A row's value that its key's `normalize` has thrown for. */
const REFUSED = Symbol('refused');

/** A row has such a value, which is the fault of the key's declaration and of no batch function. */
export class MisfitRow extends KeyloaderError {}

/** A row's id under one key: null if it is not in that index, undefined if it lacks the fields. */
export type RowId = Id | null | undefined;

export function isId(id: RowId): id is Id {
  return id !== null && id !== undefined;
}

/** What a read by a key gives. The last two, which are about a list's group, are its summaries. */
export type AnswerKind = 'entity' | 'list' | 'aggregate' | 'connection';

/** What makes a name that of an aggregate or a connection. */
export interface SummaryOf {
  readonly kind: 'aggregate' | 'connection';
  /** Undefined in a cache with no keys. */
  readonly per: Key | undefined;
  readonly ttl: number | undefined;
}

/**
 * One name to read by: turns the values of callers and of rows into ids. A summary has no index of
 * rows. It takes the values of the key that it is `per`, and has that key's slot.
 */
export class Key {
  /** The key's position in a row's ids. The primary key's is 0. */
  readonly slot: number;
  /** Names the key in messages: `User.email`. */
  readonly label: string;
  readonly kind: AnswerKind;
  readonly isSummary: boolean;
  /** The key whose marks reach this one's answers: itself, unless it is a summary. */
  readonly per: Key;
  /** A summary's own. */
  readonly ttl: number | undefined;
  readonly unique: boolean;
  /** Whether it has no fields, and so one group that holds the whole type. */
  readonly whole: boolean;
  readonly immutable: boolean;
  /** Empty for a derived key, too. */
  readonly fields: readonly string[];
  /** Whether a value is a list of parts. */
  readonly composite: boolean;
  readonly parse: ((value: KeyValue) => KeyValue) | undefined;
  readonly where: ((row: object) => unknown) | undefined;
  private readonly ignoreCase: boolean;
  private readonly normalizer: ((value: KeyValue) => unknown) | undefined;
  private readonly readers: readonly ((row: unknown) => unknown)[];
  /** By part. Empty without a `valueType`. */
  readonly valueTypes: readonly (ValueType | null)[];
  private readonly respellers: readonly (Respell | undefined)[];
  /** Whether a value that has a row's id as it is given names that row. */
  readonly verbatim: boolean;
  /** Whether a value needs no work before its id is taken. */
  readonly isTakenAsGiven: boolean;
  private askedAsObject = false;

  /** `position` is its place among all of its type's names. */
  constructor(
    type: string,
    readonly name: string,
    readonly position: number,
    readonly options: KeyOptions,
    summary?: SummaryOf,
  ) {
    this.per = summary?.per ?? this;
    this.slot = this.per.position;
    this.label = `${type}.${name}`;
    this.whole = options.fields?.length === 0;
    this.unique = options.unique ?? !this.whole;
    this.immutable = options.immutable ?? this.whole;
    this.kind = summary?.kind ?? (this.unique ? 'entity' : 'list');
    this.isSummary = summary !== undefined;
    this.ttl = summary?.ttl;
    this.fields = options.extract ? [] : [...(options.fields ?? [name])];
    this.composite = this.fields.length > 1 || this.whole;
    this.parse = options.parse;
    this.where = options.where;
    this.ignoreCase = options.ignoreCase ?? false;
    this.normalizer = options.normalize;
    this.valueTypes = valueTypesOf(options);
    this.respellers = this.valueTypes.map(respellerOf);
    this.verbatim = !this.composite && !this.ignoreCase && this.normalizer === undefined;
    this.isTakenAsGiven = this.verbatim && this.respellers.length === 0;
    this.readers = options.extract ? [options.extract] : this.fields.map(pathReader);
  }

  /** A caller's value as the source gets it: normalized, and in the shape it came in. Or `MISFIT`. */
  normalize(value: unknown): unknown {
    if (this.isTakenAsGiven) return value;
    const spelled = this.spell(this.composite ? this.partsOf(value) : value);
    const typed = this.type(spelled);
    // What is no key value at all is a mistake, and is refused as under any key.
    if (typed === MISFIT) this.idOf(spelled);
    if (typed === MISFIT || !this.composite) return typed;
    return this.shape(typed as unknown[], !Array.isArray(value));
  }

  /** The id of a caller's value. Undefined if that cannot be of the key's type. */
  idOfGiven(given: unknown): Id | undefined {
    const value = this.normalize(given);
    return value === MISFIT ? undefined : this.idOf(value);
  }

  /** For a write or an invalidation by a `MISFIT`, which is how a global id looks that nothing decoded. */
  namedMisfit(what: string): KeyloaderError {
    return new KeyloaderError(
      'BAD_KEY',
      `${what} named a value that cannot be of ${this.label}'s valueType. ` +
        'If that is a global id, decode it first: for directives, give the key a parse function.',
    );
  }

  /** Notes a value that the source is given, for the shape of those that `valueIn` makes. */
  noteAsked(value: unknown): void {
    if (this.composite) this.askedAsObject = !Array.isArray(value);
  }

  /** The id of a value that `normalize` gave. */
  idOf(value: unknown): Id {
    if (!this.composite) return idOf(this.label, value);
    const id = joinIds(this.partsOf(value).map((part) => idOf(this.label, part)));
    checkTextSize(this.label, id);
    return id;
  }

  /** The id that an invalidation of any spelling of this one's value reaches. */
  plainId(given: Id): Id {
    const id = this.where === undefined ? given : valueIdOf(given);
    return this.composite ? joinIds(splitIds(String(id)).map(plainSpelling)) : plainSpelling(id);
  }

  idIn(row: object): RowId {
    const raw = this.rawValueIn(row);
    if (raw === null || raw === undefined) return raw;
    // No read can name a value that `normalize` or the limit refuses, so no index needs it.
    const value = this.isTakenAsGiven ? raw : this.normalizeInRow(raw);
    try {
      return value === REFUSED ? null : this.idOf(value);
    } catch (error) {
      if (error instanceof KeyloaderError && error.code === 'LIMIT') return null;
      throw error;
    }
  }

  /** As `idIn`, for a row that may be partial, of which `extract` could make nonsense. */
  idInPartial(row: object): RowId {
    if (this.options.extract === undefined) return this.idIn(row);
    let complete = true;
    const watched = new Proxy(row, {
      get(target, property) {
        complete &&= property in target;
        return Reflect.get(target, property);
      },
    });
    try {
      this.rawValueIn(watched);
    } catch {
      return undefined;
    }
    return complete ? this.idIn(row) : undefined;
  }

  /** The value with which to ask the source for a row that is in this index. */
  valueIn(row: object): unknown {
    const value = this.type(this.spell(this.rawValueIn(row)));
    return this.composite ? this.shape(value as unknown[], this.askedAsObject) : value;
  }

  private normalizeInRow(raw: unknown): unknown {
    let value: unknown;
    try {
      value = this.type(this.spell(raw));
    } catch {
      return REFUSED;
    }
    if (value === MISFIT) throw this.misfitRow(raw);
    return value;
  }

  private rawValueIn(row: object): unknown {
    return this.composite ? this.rawPartsIn(row) : this.readers[0]?.(row);
  }

  private rawPartsIn(row: object): unknown {
    const parts = this.readers.map((read) => read(row));
    if (parts.includes(undefined)) return undefined;
    return parts.includes(null) ? null : parts;
  }

  /** Applies `ignoreCase` and `normalize` to a value, or to a composite's parts. */
  private spell(value: unknown): unknown {
    if (!this.composite) return this.applyNormalize(this.foldCase(value));
    const parts = (value as unknown[]).map((part) => this.foldCase(part));
    return this.partsOf(this.applyNormalize(parts));
  }

  /** Comes last, so that a batch function gets its type whatever `normalize` gives. */
  private type(value: unknown): unknown {
    const { respellers } = this;
    if (respellers.length === 0) return value;
    if (!this.composite) return respellers[0]?.(value) ?? MISFIT;
    const parts = (value as unknown[]).map((part, at) => {
      const respell = respellers[at];
      return respell === undefined ? part : (respell(part) ?? MISFIT);
    });
    return parts.includes(MISFIT) ? MISFIT : parts;
  }

  private misfitRow(raw: unknown): KeyloaderError {
    const what = this.composite ? 'a value' : kindOf(raw);
    const types = JSON.stringify(this.composite ? this.valueTypes : this.valueTypes[0]);
    return new MisfitRow(
      'BAD_KEY',
      `${this.label}: a row has ${what} that cannot be of valueType ${types}. Make valueType ` +
        `the column's type ("int" has 32 bits), and let rows hold the column's value, not a global id.`,
    );
  }

  private foldCase(value: unknown): unknown {
    if (!this.ignoreCase || typeof value !== 'string') return value;
    checkTextSize(this.label, value);
    return value.toLowerCase();
  }

  private applyNormalize(value: unknown): unknown {
    if (this.normalizer === undefined) return value;
    // Refuses null and huge values before the user's function sees them.
    this.idOf(value);
    try {
      return this.normalizer(value as KeyValue);
    } catch (cause) {
      throw new KeyloaderError(
        'BAD_KEY',
        `${this.label}: normalize refused the value: ${toError(cause).message}`,
        { cause },
      );
    }
  }

  /** A composite's parts, from an array of them or an object of its fields. */
  partsOf(value: unknown): unknown[] {
    const parts = this.partsIn(value);
    if (parts !== undefined) {
      this.refuseOtherFields(value, '');
      return parts;
    }
    if (this.whole) {
      const message = `${this.label} covers the whole type, so its only value is [], but it got ${kindOf(value)}. Pass what picks rows as filter.`;
      throw new KeyloaderError('BAD_KEY', message);
    }
    const names = this.fields.join(', ');
    throw new KeyloaderError(
      'BAD_KEY',
      `${this.label} is a composite key, but got ${kindOf(value)} without exactly its parts. ` +
        `Pass [${names}] or { ${names} }.`,
    );
  }

  hasParts(value: unknown): boolean {
    return this.partsIn(value) !== undefined;
  }

  private partsIn(value: unknown): unknown[] | undefined {
    if (Array.isArray(value)) return value.length === this.fields.length ? value : undefined;
    if (typeof value !== 'object' || value === null || this.whole) return undefined;
    const parts = this.fields.map(
      (field, position) => Reflect.get(value, field) ?? this.readers[position]?.(value),
    );
    return parts.includes(undefined) ? undefined : parts;
  }

  /** The answer may depend on such a field, and would be shared with those who give another. */
  private refuseOtherFields(value: unknown, prefix: string): void {
    if (!isPlainObject(value)) return;
    for (const name of Object.keys(value)) {
      const path = prefix + name;
      if (this.fields.includes(path) || value[name] === undefined) continue;
      if (!this.fields.some((field) => field.startsWith(`${path}.`))) {
        throw new KeyloaderError(
          'BAD_KEY',
          `${this.label} got the field ${show(path)}, which the key does not declare. Pass only ` +
            `{ ${this.fields.join(', ')} }. If the answer depends on that field, add it to the key's fields, or pass it as args.`,
        );
      }
      this.refuseOtherFields(value[name], `${path}.`);
    }
  }

  private shape(parts: unknown[], asObject: boolean): unknown {
    if (!asObject) return parts;
    return Object.fromEntries(this.fields.map((field, position) => [field, parts[position]]));
  }
}
