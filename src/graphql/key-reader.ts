import type { Engine } from '../cache/engine.js';
import type { ReadOptions } from '../cache/types.js';
import { ignore } from '../common/promises.js';
import type { Args } from '../keys/args.js';
import type { Key } from '../keys/key.js';
import { type Decoder, isAbsent } from './key-values.js';

export type SignalOf = (context: unknown) => AbortSignal | undefined;

/** The one way from a resolver into a cache. All that start-up can look up, it has. */
export class KeyReader {
  readonly key: Key;
  readonly #engine: Engine;
  readonly #signalOf: SignalOf | undefined;

  constructor(engine: Engine, by: string, signalOf: SignalOf | undefined) {
    this.key = engine.settings.keys.get(by);
    this.#engine = engine;
    this.#signalOf = signalOf;
  }

  /** A hit as it is, or a promise. */
  one(value: unknown, context: unknown, args?: Args, filter?: Args): unknown {
    return this.#engine.resolve(this.key, value, this.#read(context, args, filter));
  }

  /** As `one` for each value. An absent value gives null, and a bad one fails alone. */
  each(
    values: readonly unknown[],
    decode: Decoder | undefined,
    context: unknown,
    args?: Args,
    filter?: Args,
  ): unknown[] {
    const read = this.#read(context, args, filter);
    if (decode === undefined && !values.includes(null) && !values.includes(undefined)) {
      return this.#engine.resolveEach(this.key, values, read);
    }
    const wanted: unknown[] = [];
    const places = Array.from(values, (value) => {
      try {
        return isAbsent(value) ? null : wanted.push(decode ? decode(value) : value) - 1;
      } catch (error) {
        return { error };
      }
    });
    const answers = this.#engine.resolveEach(this.key, wanted, read);
    return places.map((place) =>
      typeof place === 'number' ? answers[place] : place && Promise.reject(place.error),
    );
  }

  #read(context: unknown, args: Args | undefined, filter: Args | undefined): ReadOptions {
    return { args, filter, context, signal: this.#signalOf?.(context) };
  }
}

/**
 * Holds a list's hits back until its misses have settled, so that the fields of all its items load
 * in one batch. A failure stays a rejected promise, with which GraphQL fails that item alone.
 */
export function together(items: unknown[]): unknown[] | Promise<unknown[]> {
  let waits: Promise<void>[] | undefined;
  for (let position = 0; position < items.length; position++) {
    const item = items[position];
    if (!(item instanceof Promise)) continue;
    waits ??= [];
    waits.push(
      item.then((value) => {
        items[position] = value;
      }, ignore),
    );
  }
  return waits === undefined ? items : Promise.all(waits).then(() => items);
}
