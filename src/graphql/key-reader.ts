import type { Engine } from '../cache/engine.js';
import { KeyloaderError } from '../common/errors.js';
import { type Args, argsText } from '../keys/args.js';
import { quickIdOf } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import { answerOf, type Items, type Reading } from '../load/flight.js';
import type { QuickHits } from '../load/quick-hits.js';
import type { ReadOptions } from '../load/types.js';
import { isPlainRead, type View } from '../load/view.js';
import { Gatherer } from './gatherer.js';
import { blameClient, clientDecoder, type Decoder, isAbsent, rowDecoder } from './key-values.js';
import { allInStep, type Info, inStep, isCalmFor } from './tick.js';

export type SignalOf = (context: unknown) => AbortSignal | undefined;

/** Where a reader's key values come from, which says how they are decoded and whose fault they are. */
export type Origin = 'client' | 'row';

export type ReaderOf = (by: string, origin: Origin) => KeyReader;

/** The one way from a resolver into a cache. All that start-up can look up, it has. */
export class KeyReader {
  readonly key: Key;
  private readonly hits: QuickHits | undefined;
  private readonly decode: Decoder | undefined;
  /** Only for the values of rows, of which a query has many. */
  private readonly gatherer: Gatherer | undefined;

  constructor(
    private readonly engine: Engine,
    by: string,
    private readonly origin: Origin,
    private readonly signalOf: SignalOf | undefined,
  ) {
    this.key = engine.settings.keys.get(by);
    this.decode = origin === 'client' ? clientDecoder(this.key) : rowDecoder(this.key);
    this.hits = this.decode ? undefined : engine.reader.hitsOf(this.key);
    this.gatherer = origin === 'row' ? new Gatherer(this.each.bind(this)) : undefined;
  }

  /** For a resolver to try before `one`. Undefined if a read has a signal to ask for first. */
  get quickHits(): QuickHits | undefined {
    return this.signalOf ? undefined : this.hits;
  }

  /** The answer as it is, or a promise. Throws if the read as a whole is refused. */
  one(value: unknown, context: unknown, info: Info, args?: Args, filter?: Args): unknown {
    const read = { args, filter, context, signal: this.signalOf?.(context) };
    const hits = this.hitsFor(read);
    if (hits !== undefined) {
      const answer = isCalmFor(context, info)
        ? hits.one(quickIdOf(value), context)
        : this.gatherer?.add(value, context, info);
      if (answer !== undefined) return answer;
    }
    const view = this.view(read);
    return inStep(answerOf(this.read(view, value)), view, info);
  }

  /** As `one` for each value, `together`. An absent value gives null, and a bad one fails alone. */
  each(
    values: readonly unknown[],
    context: unknown,
    info: Info,
    args?: Args,
    filter?: Args,
  ): Items {
    const read = { args, filter, context, signal: this.signalOf?.(context) };
    const answers: unknown[] = this.hitsFor(read)?.each(values, context) ?? [];
    const allHit = answers.length > 0 && !answers.includes(undefined);
    if (allHit && isCalmFor(context, info)) return answers;
    const view = this.view(read);
    for (let at = 0; at < values.length; at++) {
      answers[at] ??= isAbsent(values[at]) ? null : this.read(view, values[at]);
    }
    return allInStep(answers, view, info);
  }

  /** Undefined if this read needs a view even for a hit. */
  private hitsFor(read: ReadOptions): QuickHits | undefined {
    return isPlainRead(read) ? this.hits : undefined;
  }

  private view(read: ReadOptions): View {
    try {
      return this.engine.view(this.key, read);
    } catch (error) {
      // Arguments are always the client's. A scope has a limit too, but is the server's.
      throw isOverLimit(read.args) || isOverLimit(read.filter) ? blameClient(error) : error;
    }
  }

  private read(view: View, value: unknown): Reading {
    try {
      return this.engine.reader.begin(view, this.decode ? this.decode(value) : value);
    } catch (error) {
      return Promise.reject(this.origin === 'client' ? blameClient(error) : error);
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
