import { attached } from '../common/attached.js';
import { attempt, isError, KeyloaderError, kindOf, toError } from '../common/errors.js';
import { ensure, isPlainObject } from '../common/objects.js';
import { badOption, checkOptions } from '../common/options.js';
import { ignorable, isThenable } from '../common/promises.js';
import { copier, isCopyable, staysMutable } from './copy.js';
import { hasValueOf, isCopied, isInstance, isLeaf, isValue } from './instances.js';
import { copyTree } from './plain-tree.js';
import { isData, propertiesOf } from './properties.js';

/** How a model's instances become the plain rows that a cache keeps, and come back from those. */
export interface ModelOptions<Instance = object, Row = object> {
  /** Takes what batch functions give, and what is passed to `set`, `save` and `invalidateEntity`. */
  toRow(instance: Instance): Row;
  /** Makes a request's own instance from a deep copy of the row. */
  fromRow(row: Row): Instance;
}

export function parsePerRequest(
  type: string,
  given: unknown,
  hasKeys: boolean,
): PerRequest | undefined {
  const where = `${type}: perRequest`;
  if (given === undefined) return undefined;
  if (given === 'copy') return new PerRequest(type, undefined);
  if (typeof given !== 'object') throw badOption(where, `'copy' or { toRow, fromRow }`, given);
  checkOptions(where, given, ['toRow', 'fromRow']);
  const model = given as ModelOptions;
  for (const name of ['toRow', 'fromRow'] as const) {
    if (typeof model[name] !== 'function')
      throw badOption(`${where}.${name}`, 'a function', model[name]);
  }
  return new PerRequest(type, model, hasKeys ? undefined : new WeakMap());
}

/** Stands for whoever an object was made for, and keeps none of that request alive. */
export interface Holder {
  readonly isBatchFunction: boolean;
}

const holders = attached<object, Holder>();

/** Instances that came frozen. They keep their identity, by which a constant may be compared. */
const constants = new WeakSet<object>();

/** Converts between the application's objects and the cache's rows, which share nothing that can change. */
export class PerRequest {
  /** How often it has been given a request's own object to keep, which may have unsaved changes. */
  takenBack = 0;

  /** With no `model`, it only copies. `classes` has that of each row, where one cache holds any. */
  constructor(
    private readonly type: string,
    private readonly model: ModelOptions | undefined,
    private readonly classes?: WeakMap<object, object>,
  ) {}

  /** What is no row is given back, for the caller to refuse. */
  toRow<T>(given: T): T {
    if (!mayBeRow(given)) return given;
    if (this.model === undefined) return this.toKeep(given, given);
    this.noteGiven(given);
    const row = this.call('toRow', given);
    if (!isPlainObject(row)) {
      throw new KeyloaderError(
        'BAD_CONFIG',
        `${this.type}: perRequest.toRow gave ${kindOf(row)}. Return a plain object with the row's columns.`,
      );
    }
    const kept = this.toKeep(row);
    this.classes?.set(kept, Object.getPrototypeOf(given));
    return kept as T;
  }

  /** For a write, whose row may be a plain object with some columns, which `toRow` cannot take. */
  toWrittenRow<T>(given: T): T {
    if (!isPlainObject(given)) return this.toRow(given);
    return attempt(() => this.toRow(given)) ?? this.toKeep(given);
  }

  /** A new object for `holder`. */
  fromRow(row: object, holder?: Holder): object {
    const own = this.model ? this.call('fromRow', toGive(row)) : toGive(row);
    if (!mayBeRow(own))
      throw this.badObject(`${kindOf(own)}. Return the request's object, at once.`);
    const expected = this.classes?.get(row);
    if (expected && !isPlainObject(own) && !isOfModel(own, expected)) {
      throw this.badObject(
        `${kindOf(own)} for ${kindOf(Object.create(expected))}. Make a cache for each model, or let toRow note the model, as in docs/orms.md.`,
      );
    }
    if (holder === undefined || ensure(holders, own, () => holder) === holder) return own;
    throw this.badObject(
      'an object that another request has, as an identity map does. Make a new one each time.',
    );
  }

  /** The row that an update's function makes of a new object. */
  changed(row: object, change: (instance: never) => unknown): unknown {
    const instance = this.fromRow(row);
    const toRow = (it: unknown) =>
      isPlainObject(instance) ? this.toRow(it) : this.toWrittenRow(it);
    const made = change(instance as never);
    return isThenable(made) ? made.then(toRow) : toRow(made);
  }

  /** The cache's copy of the application's data. `row` is a part that must not be shared as a value. */
  toKeep<T>(data: T, row?: object): T {
    this.noteGiven(data);
    return copyOf(data, (instance) => {
      if (instance !== row && Object.isFrozen(instance) && isLeaf(instance))
        constants.add(instance);
      if (constants.has(instance)) return false;
      if (isCopied(instance)) return true;
      if (instance !== row && isValue(instance)) return false;
      const fix = this.model
        ? 'Let toRow turn it into plain data, or leave it out.'
        : 'Give plain rows, or give the cache perRequest: { toRow, fromRow }.';
      throw new KeyloaderError(
        'BAD_BATCH_RESULT',
        `${this.type}: perRequest cannot copy ${kindOf(instance)}, which is more than data with methods. ${fix}`,
      );
    });
  }

  /** A request's own objects may lie at any depth of plain data. */
  private noteGiven(data: unknown): void {
    const reached = new Set([data]);
    // A Set's iterator also visits what is added on the way.
    for (const each of reached) {
      if (typeof each !== 'object' || each === null) continue;
      if (holders.get(each)?.isBatchFunction === false) this.takenBack++;
      if (!isData(each)) continue;
      for (const { value } of propertiesOf(each, { withPrimitives: false })) reached.add(value);
    }
  }

  private badObject(what: string): KeyloaderError {
    return new KeyloaderError('BAD_CONFIG', `${this.type}: perRequest.fromRow gave ${what}`);
  }

  private call(name: keyof ModelOptions, argument: object): unknown {
    try {
      const result = this.model?.[name](argument);
      return result instanceof Promise ? ignorable(result) : result;
    } catch (cause) {
      const message = `${this.type}: perRequest.${name} threw: ${toError(cause).message}`;
      throw new KeyloaderError(
        'BAD_CONFIG',
        `${message.replace(/\.$/, '')}. Let it take every row of the type.`,
        { cause },
      );
    }
  }
}

/** A request's copy of the cache's data. `copies` may say what is to stand for some parts. */
export function toGive<T>(data: T, copies?: Map<object, object>): T {
  return copyOf(data, (instance) => !constants.has(instance) && isCopied(instance), copies);
}

/** A result of a cache with no keys, with `convert` applied to its rows, and `copy` to all else. */
export function withRows(
  result: unknown,
  convert: (row: object) => object,
  copy: (other: unknown) => unknown,
): unknown {
  if (!Array.isArray(result))
    return mayBeRow(result) && !hasValueOf(result) ? convert(result) : copy(result);
  const items = result.map((item) => withRows(item, convert, copy));
  // A page may have its total beside its items.
  for (const name of Object.keys(result).slice(result.length))
    Reflect.set(items, name, copy(Reflect.get(result, name)));
  return items;
}

function copyOf<T>(data: T, picks: (instance: object) => boolean, copies?: Map<object, object>): T {
  if (typeof data !== 'object' || data === null) return data;
  const tree = copies === undefined ? copyTree(data) : undefined;
  const picksPart = (part: object) => (isInstance(part) ? picks(part) : isCopyable(part));
  return (tree as T) ?? copier(picksPart, { callsGetters: true, copies })(data);
}

/** A scope of Sequelize's is a subclass with its model's name. */
function isOfModel(own: object, prototype: object): boolean {
  return (
    Object.prototype.isPrototypeOf.call(prototype, own) ||
    own.constructor?.name === prototype.constructor?.name
  );
}

/** Not an array, a Date, bytes or the like. */
function mayBeRow(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (isError(value) || value instanceof Promise) return false;
  return isPlainObject(value) || !(staysMutable(value) || isData(value));
}
