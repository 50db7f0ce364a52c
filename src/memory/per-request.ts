import { attempt, isError, KeyloaderError, kindOf, toError } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { badOption, checkOptions } from '../common/options.js';
import { isThenable } from '../common/promises.js';
import { copier, deepCopy, isCopyable } from './copy.js';

/** How a model's instances become the plain rows that a cache keeps, and come back from those. */
export interface ModelOptions<Instance = object, Row = object> {
  /** Takes what batch functions give, and what is passed to `set`, `save` and `invalidateEntity`. */
  toRow(instance: Instance): Row;
  /** Makes a request's own instance from a deep copy of the row. */
  fromRow(row: Row): Instance;
}

export function parsePerRequest(type: string, given: unknown): PerRequest | undefined {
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
  return new PerRequest(type, model);
}

/** Converts between the application's objects and the cache's rows. The two never share any data. */
export class PerRequest {
  /** With no `model`, it only copies. */
  constructor(
    private readonly type: string,
    private readonly model: ModelOptions | undefined,
  ) {}

  /** What is no row is given back, for the caller to refuse. */
  toRow<T>(given: T): T {
    if (!mayBeRow(given)) return given;
    if (this.model === undefined) return this.copyOfGiven(given);
    const row = this.call('toRow', given);
    if (isPlainObject(row)) return deepCopy(row) as T;
    throw new KeyloaderError(
      'BAD_CONFIG',
      `${this.type}: perRequest.toRow gave ${kindOf(row)}. Return a plain object with the row's columns.`,
    );
  }

  /** For a write, whose row may be a plain object with some columns, which `toRow` cannot take. */
  toWrittenRow<T>(given: T): T {
    if (!isPlainObject(given)) return this.toRow(given);
    return attempt(() => this.toRow(given)) ?? deepCopy(given);
  }

  fromRow(row: object): object {
    const copy = deepCopy(row);
    if (this.model === undefined) return copy;
    const instance = this.call('fromRow', copy);
    if (typeof instance === 'object' && instance !== null && !(instance instanceof Promise))
      return instance;
    throw new KeyloaderError(
      'BAD_CONFIG',
      `${this.type}: perRequest.fromRow gave ${kindOf(instance)}. Return the request's object, at once.`,
    );
  }

  /** The row that an update's function makes of a new object. */
  changed(row: object, change: (instance: never) => unknown): unknown {
    const made = change(this.fromRow(row) as never);
    return isThenable(made) ? made.then((it) => this.toWrittenRow(it)) : this.toWrittenRow(made);
  }

  /** An instance can be copied if it is only data with methods. */
  private copyOfGiven<T extends object>(given: T): T {
    if (isCopyable(given)) return deepCopy(given);
    return copier((part) => {
      if (part === given || isCopyable(part)) return true;
      throw new KeyloaderError(
        'BAD_BATCH_RESULT',
        `${this.type}: perRequest: 'copy' cannot copy ${kindOf(given)}, which refers to ${kindOf(part)}. ` +
          'Give plain rows, or give the cache perRequest: { toRow, fromRow }.',
      );
    })(given);
  }

  private call(name: keyof ModelOptions, argument: object): unknown {
    try {
      return this.model?.[name](argument);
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

/** A result of a cache with no keys, with `convert` applied to it if it is a row, or to the rows in its arrays. */
export function withRows(result: unknown, convert: (row: object) => object): unknown {
  if (Array.isArray(result)) return result.map((item) => withRows(item, convert));
  return mayBeRow(result) ? convert(result) : deepCopy(result);
}

/** Not an array, a Date, bytes or the like. */
function mayBeRow(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (isPlainObject(value)) return true;
  return !isCopyable(value) && !isError(value) && !(value instanceof Promise);
}
