import { Deferred, ignorable, ignore } from '../common/promises.js';
import type { Id } from '../keys/id.js';
import type { Answer } from '../memory/entries.js';
import type { Partition } from '../store/entry.js';
import type { Asked } from './hooks.js';
import type { LoadReason } from './types.js';

/**
 * How a flight ended: with an answer from the `'source'` or a `'copy'` of one; with a `'final'`
 * error; `'failed'` along with others, by an error that may be about any of them; or `'abandoned'`,
 * since all who began the load aborted.
 */
export type Ending = 'source' | 'copy' | 'final' | 'failed' | 'abandoned';

/** What a flight knows of its load. */
interface Carrier {
  readonly over: Deferred<void>;
  /** Whether its flights all end in the same moment, as they do without a lookaside. */
  readonly landsAsOne: boolean;
}

/**
 * One key value on its way. Its load writes to it, and its readers wait for it. It has no promise of
 * its own until somebody asks, since a reader of many values need only wait for their load.
 */
export class Flight<Owner extends Carrier = Carrier> implements Asked {
  ending: Ending | undefined = undefined;
  /** Whether its answer was invalidated on the way. */
  stale = false;
  /** Whether the caller who began it has aborted. */
  orphaned = false;
  /** Resolves once it has ended, however that was. */
  readonly over: Deferred<void>;
  private result: unknown = undefined;
  private promised: Promise<Answer> | undefined = undefined;

  constructor(
    readonly load: Owner,
    readonly id: Id,
    readonly partition: Partition,
    readonly value: unknown,
    readonly reason: LoadReason,
  ) {
    this.over = load.landsAsOne ? load.over : new Deferred();
  }

  get promise(): Promise<Answer> {
    this.promised ??= this.over.promise.then(this.answer.bind(this));
    return this.promised;
  }

  /** `result` is the answer, or the error. */
  end(ending: Ending, result: unknown): void {
    this.ending = ending;
    this.result = result;
    if (this.over !== this.load.over) this.over.resolve();
  }

  /** Once it is over: its answer, or a rejected promise that may be dropped. */
  outcome(): Answer | Promise<Answer> {
    return this.isAnswered ? (this.result as Answer) : ignorable(Promise.reject(this.result));
  }

  private get isAnswered(): boolean {
    return this.ending === 'source' || this.ending === 'copy';
  }

  private answer(): Answer {
    if (this.isAnswered) return this.result as Answer;
    throw this.result;
  }
}

/** A read that has begun: its answer, or what will give that. */
export type Reading = Answer | Promise<Answer> | Flight;

/** The answers of several readings, at once or when all have settled. */
export type Items = unknown[] | Promise<unknown[]>;

export function isPending(reading: unknown): boolean {
  return reading instanceof Flight || reading instanceof Promise;
}

/** A reading as callers outside `load/` take it: a flight gives its promise, and all else itself. */
export function answerOf<Other>(reading: Other | Flight): Other | Promise<Answer> {
  return reading instanceof Flight ? reading.promise : reading;
}

/**
 * Gives each reading's answer, and holds the hits back until the misses have settled, so that what is
 * read next for all of them loads in one batch. A failure is a rejected promise. It changes `items`.
 */
export function together(items: unknown[]): Items {
  const waits: Promise<unknown>[] = [];
  let latest: Deferred<void> | undefined;
  for (let at = 0; at < items.length; at++) {
    const item = items[at];
    if (item instanceof Flight) {
      if (item.over !== latest) waits.push(item.over.promise);
      latest = item.over;
    } else if (item instanceof Promise) {
      waits.push(fill(items, at, item));
    }
  }
  if (waits.length === 0) return items;
  const all = waits.length === 1 ? (waits[0] as Promise<unknown>) : Promise.all(waits);
  return all.then(() => items.map((item) => (item instanceof Flight ? item.outcome() : item)));
}

function fill(items: unknown[], at: number, promise: Promise<unknown>): Promise<void> {
  return promise.then((answer) => {
    items[at] = answer;
  }, ignore);
}
