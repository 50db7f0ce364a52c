import { Deferred, ignorable, ignore } from '../common/promises.js';
import type { Id } from '../keys/id.js';
import type { Answer } from '../memory/entries.js';
import type { Partition } from '../store/entry.js';
import type { Asked } from './hooks.js';
import type { NestedReads } from './nested-reads.js';
import type { LoadReason } from './types.js';
import type { View } from './view.js';

/**
 * How a flight ended: with an answer from the `'source'` or a `'copy'` of one; with a `'final'`
 * error; `'failed'` along with others, by an error that may be about any of them; or `'abandoned'`,
 * since all who began the load aborted.
 */
export type Ending = 'source' | 'copy' | 'final' | 'failed' | 'abandoned';

/** What a flight knows of its load. */
interface Carrier {
  readonly over: Deferred<void>;
  readonly reads: NestedReads;
  /** Whether its flights all end in the same moment, as they do without a lookaside. */
  readonly landsAsOne: boolean;
}

/** A reader who waits for a flight that it did not begin, or that other requests share. */
export class Waiter {
  /** The first of its flights to end. */
  decidedBy: Flight | undefined = undefined;
  /** How many it has been asked to start. */
  extraLoads = 0;
  wake: () => void = ignore;

  /** `mayLoad`: whether it could start an extra load. `retriesBefore`: see `Retries`. */
  constructor(
    readonly view: View,
    readonly mayLoad: boolean,
    readonly retriesBefore: number,
  ) {}

  get isWaiting(): boolean {
    return this.decidedBy === undefined && !this.view.signal?.aborted;
  }

  woken(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }
}

/**
 * One key value on its way. Its load writes to it, and its readers wait for it. It has no promise of
 * its own until somebody asks, since a reader of many values need only wait for their load.
 */
export class Flight<Owner extends Carrier = Carrier> implements Asked {
  ending: Ending | undefined = undefined;
  /** Whether its answer was invalidated on the way. */
  stale = false;
  /** Whether its answer is only for the request that loaded it. */
  isPrivate = false;
  /** Whether the caller who began it has aborted. */
  orphaned = false;
  /** Oldest first. */
  waiters: Waiter[] | undefined = undefined;
  /** The batch functions that read it. */
  callers: NestedReads[] | undefined = undefined;
  /** For an extra load's flight, the slow one that its answer is to end. */
  standsInFor: Flight<Owner> | undefined = undefined;
  private result: unknown = undefined;
  private promised: Deferred<Answer> | undefined = undefined;

  constructor(
    readonly load: Owner,
    readonly id: Id,
    readonly partition: Partition,
    readonly value: unknown,
    readonly reason: LoadReason,
  ) {}

  /** To be asked for before it ends. */
  get promise(): Promise<Answer> {
    this.promised ??= new Deferred();
    return this.promised.promise;
  }

  get isAnswered(): boolean {
    return this.ending === 'source' || this.ending === 'copy';
  }

  addWaiter(waiter: Waiter): void {
    this.waiters ??= [];
    this.waiters.push(waiter);
  }

  addCaller(caller: NestedReads): void {
    this.callers ??= [];
    this.callers.push(caller);
    this.load.reads.addCaller(caller);
  }

  /** `result` is the answer, or the error. */
  end(ending: Ending, result: unknown): void {
    this.ending = ending;
    this.result = result;
    if (this.isAnswered) this.promised?.resolve(result as Answer);
    else this.promised?.reject(result);
    if (this.waiters !== undefined) this.wakeAll(this.waiters);
  }

  /** Once it is over: its answer, or a rejected promise that may be dropped. */
  outcome(): Answer | Promise<Answer> {
    return this.isAnswered ? (this.result as Answer) : ignorable(Promise.reject(this.result));
  }

  private wakeAll(waiters: readonly Waiter[]): void {
    // The first to wake starts again for all. The oldest may be about to give up, as the starter did.
    if (this.ending === 'abandoned') waiters.findLast((waiter) => waiter.isWaiting)?.wake();
    for (const waiter of waiters) {
      waiter.decidedBy ??= this;
      waiter.wake();
    }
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
  for (let at = 0; at < items.length; at++) {
    const end = isPending(items[at]) && endOf(items, at);
    if (end && end !== waits.at(-1)) waits.push(end);
  }
  if (waits.length === 0) return items;
  const all = waits.length === 1 ? (waits[0] as Promise<unknown>) : Promise.all(waits);
  return all.then(() => items.map(outcomeOf));
}

/**
 * Resolves once the pending reading at this position is ready for `outcomeOf`. Most flights end with
 * their load, and so need no promise of their own.
 */
export function endOf(items: unknown[], at: number): Promise<void> {
  const item = items[at] as Flight | Promise<unknown>;
  if (item instanceof Flight && item.load.landsAsOne) return item.load.over.promise;
  return answerOf(item).then((answer) => {
    items[at] = answer;
  }, ignore);
}

/** An answer, or for a failure a rejected promise. */
export function outcomeOf(item: unknown): unknown {
  return item instanceof Flight ? item.outcome() : item;
}
