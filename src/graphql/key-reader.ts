import type { Engine } from '../cache/engine.js';
import { KeyloaderError } from '../common/errors.js';
import { type Args, argsText } from '../keys/args.js';
import type { Key } from '../keys/key.js';
import { type Items, type Reading, together } from '../load/flight.js';
import type { Reader } from '../load/reader.js';
import type { View } from '../load/view.js';
import { blameClient, clientDecoder, type Decoder, isAbsent, rowDecoder } from './key-values.js';
import { type Info, inStep, ownerOf } from './tick.js';

export type SignalOf = (context: unknown) => AbortSignal | undefined;

/** Where a reader's key values come from, which says how they are decoded and whose fault they are. */
export type Sender = 'client' | 'row';

export type ReaderOf = (by: string, sender: Sender) => KeyReader;

/** The one way from a resolver into a cache. All that start-up can look up, it has. */
export class KeyReader {
  readonly key: Key;
  private readonly reader: Reader;
  private readonly decode: Decoder | undefined;

  constructor(
    private readonly engine: Engine,
    by: string,
    private readonly sender: Sender,
    private readonly signalOf: SignalOf | undefined,
  ) {
    this.key = engine.settings.keys.get(by);
    this.reader = engine.reader;
    this.decode = sender === 'client' ? clientDecoder(this.key) : rowDecoder(this.key);
  }

  /** The answer as it is, or a promise. Throws if the read as a whole is refused. */
  one(value: unknown, context: unknown, info: Info, args?: Args, filter?: Args): unknown {
    const view = this.view(context, info, args, filter);
    return inStep(this.read(view, value), view, info);
  }

  /** As `one` for each value, `together`. An absent value gives null, and a bad one fails alone. */
  each(
    values: readonly unknown[],
    context: unknown,
    info: Info,
    args?: Args,
    filter?: Args,
  ): Items {
    const view = this.view(context, info, args, filter);
    const readings: unknown[] = new Array(values.length);
    for (let at = 0; at < values.length; at++) {
      readings[at] = isAbsent(values[at]) ? null : this.read(view, values[at]);
    }
    return inStep(together(readings), view, info) as Items;
  }

  /** Another object like a row that it has given, with these values on it. */
  copyWith(row: object, values: object): object {
    const { perRequest } = this.engine.settings;
    if (perRequest === undefined)
      return Object.setPrototypeOf({ ...row, ...values }, Object.getPrototypeOf(row));
    const copy = perRequest.fromRow(perRequest.toRow(row));
    return Object.defineProperties(copy, Object.getOwnPropertyDescriptors(values));
  }

  private view(context: unknown, info: Info, args?: Args, filter?: Args): View {
    const signal = this.signalOf?.(context);
    const again = this.reader.views.again(
      this.key,
      context,
      info?.variableValues,
      signal,
      args,
      filter,
    );
    return again ?? this.newView(context, info, signal, args, filter);
  }

  private newView(
    context: unknown,
    info: Info,
    signal?: AbortSignal,
    args?: Args,
    filter?: Args,
  ): View {
    try {
      return this.engine.view(this.key, {
        args,
        filter,
        context,
        signal,
        owner: ownerOf(context, info),
        execution: info?.variableValues,
      });
    } catch (error) {
      // Arguments are always the client's. A scope has a limit too, but is the server's.
      throw isOverLimit(args) || isOverLimit(filter) ? blameClient(error) : error;
    }
  }

  private read(view: View, value: unknown): Reading {
    try {
      return this.reader.begin(view, this.decode ? this.decode(value) : value);
    } catch (error) {
      return Promise.reject(this.sender === 'client' ? blameClient(error) : error);
    }
  }
}

function isOverLimit(args: unknown): boolean {
  try {
    argsText('', args);
    return false;
  } catch (error) {
    return error instanceof KeyloaderError && error.code === 'LIMIT';
  }
}
