import { abortable } from '../common/abortable.js';
import { snapshot } from '../keys/args.js';
import type { Id } from '../keys/id.js';
import { type Answer, type Cached, List } from '../memory/entries.js';
import { anythingChangedSince } from '../memory/journal.js';
import type { Memory } from '../memory/memory.js';
import { lastWrite } from '../memory/upstream.js';
import type { Batcher } from './batcher.js';
import { answerOf, type Flight, Waiter } from './flight.js';
import { type Freshness, momentOf } from './freshness.js';
import type { Load } from './load.js';
import { batchCalls } from './nested-reads.js';
import { Retries } from './retries.js';
import type { Sources } from './source.js';
import type { LoadSettings } from './types.js';
import { alone, isOpenToOthers, present, takesCopies, type View } from './view.js';

/**
 * A reader's side of a load: it begins or joins a flight, and asks again if that will not do.
 *
 * A flight was begun for somebody else, and earlier. Whether its answer will do for a joiner shows
 * only at its end: a load by email does not know which id it will bring, and so not whether an
 * invalidation has overtaken it. The joiner asks again if that invalidation may have come before it
 * joined, if the answer is only for the request that loaded it, or if all who began the load have
 * aborted. A reader who was there before the invalidation keeps the older answer, as it would have
 * from the source.
 */
export class Misses {
  private readonly retries = new Retries();

  constructor(
    private readonly memory: Memory<LoadSettings>,
    private readonly batcher: Batcher,
    private readonly sources: Sources,
    private readonly freshness: Freshness,
    /** Reads a value anew, which has been counted. */
    private readonly again: (view: View, id: Id, value: unknown) => Answer | Promise<Answer>,
  ) {}

  /** What memory has for a read, leaving out what its loader has cleared. */
  recall(view: View, id: Id, lookedAt?: number): Cached | undefined {
    const entry = this.memory.contents.recall(view, id, lookedAt);
    const cleared = view.loader?.clearedAt;
    if (entry === undefined || cleared === undefined) return entry;
    return entry.version > cleared && entry.isFirstHand ? entry : undefined;
  }

  /** `counted` is false for a read that has been counted, or that is no caller's. */
  load(view: View, id: Id, value: unknown, counted: boolean): Promise<Answer> | Flight {
    const { counts } = this.memory.stats;
    const { signal } = view;
    const caller = batchCalls.current;
    const joined = this.batcher.joinable(view, id);
    if (joined?.load.started && caller?.isAwaitedBy(joined.load.reads))
      return this.load(caller.isolate(view), id, value, counted);
    const wait = joined && isEarlier(joined.load, view) ? this.freshness.wait(view) : undefined;
    if (wait !== undefined) {
      const kept = snapshot(value);
      if (counted) counts.joins++;
      return abortable(wait, signal).then((next) => this.again(next, id, kept));
    }
    const flight = joined ?? this.batcher.add(view, id, value);
    if (!flight.load.started) flight.load.moment = Math.max(flight.load.moment, momentOf(view));
    if (caller !== undefined) flight.addCaller(caller);
    if (joined && counted) counts.joins++;
    if (!joined && view.reason === 'refresh') counts.refreshes++;

    const follows = joined || this.batcher.merges(view);
    const answer = follows ? this.follow(view, flight, snapshot(value), !joined) : flight;
    if (!signal) return answer;
    return abortable(
      answerOf(answer),
      signal,
      joined ? undefined : () => flight.load.orphan(flight, signal.reason),
    );
  }

  /** It goes on in the AsyncLocalStorage state of this reader, as a second load must. */
  private async follow(view: View, first: Flight<Load>, value: unknown, isNew: boolean) {
    const { load, id } = first;
    const late = anythingChangedSince(load.version);
    const { followed } = this.memory;
    const isAhead = isEarlier(load, view);
    const isOwn = !load.view.background && load.view.request === view.request;
    const mayLoad = !isOwn && !view.background && this.sources.has(view);
    const waiter = new Waiter(view, mayLoad, this.retries.count);
    load.addWaiter(first, waiter);
    const extras: Flight<Load>[] = [];
    while (waiter.isWaiting) {
      await waiter.woken();
      if (waiter.isWaiting) extras.push(this.loadBeside(first, waiter, value));
    }
    // Its request goes on, and may give the connection that they use to another.
    for (const extra of extras) extra.load.abandon(extra);
    if (view.signal?.aborted) throw view.signal.reason;
    const flight = waiter.decidedBy as Flight;
    if (flight !== first) return flight.outcome();

    // Readers with no context may be in different transactions, though they are one request.
    const mayShare = isOwn && (view.context !== undefined || isNew);
    const isForAnother = flight.isPrivate && isOpenToOthers(load.view) && !mayShare;
    if (this.memory.followsFeeds) {
      // No poll vouches for what a feed could not follow, and the next load would be the same.
      if (isForAnother || (isAhead && flight.isPrivate)) return this.again(alone(view), id, value);
      // Its batch function has read a cache for whose feed this reader did not know to wait.
      if (isAhead && followed !== this.memory.followed)
        return this.again({ ...view, hasWaited: false }, id, value);
    }
    if (isForAnother || flight.ending === 'abandoned') return this.again(view, id, value);
    if (flight.isAnswered) {
      const tooOld = (late && flight.stale) || (flight.ending === 'copy' && !takesCopies(view));
      return tooOld ? this.again(view, id, value) : present(view, flight.outcome());
    }
    const isFinal = view.background || !isOpenToOthers(load.view);
    const hadOthers = !isOwn || this.batcher.merges(load.view);
    if (isFinal || !hadOthers || !this.retries.isDue(first, view.request)) return flight.outcome();
    return this.retries.run(waiter, () => this.again(alone(view), id, value));
  }

  /** Its answer serves all who wait for the slow flight, and its failure only this waiter. */
  private loadBeside(slow: Flight<Load>, waiter: Waiter, value: unknown): Flight<Load> {
    const caller = batchCalls.current;
    const extra = this.batcher.add(alone(waiter.view), slow.id, value);
    if (caller !== undefined) extra.addCaller(caller);
    extra.standsInFor = slow;
    extra.addWaiter(waiter);
    return extra;
  }
}

/** Whether a load may have read before the moment as of which a reader needs its answer. */
function isEarlier(load: Load, view: View): boolean {
  return (
    load.started &&
    (load.view.request !== view.request ||
      load.version < lastWrite() ||
      load.moment < momentOf(view))
  );
}

/** Whether a read must wait for a reload. A list is younger than rows that it took from memory. */
export function isPastBlockAfter(
  { blockAfter }: LoadSettings,
  entry: Cached,
  now: number,
): boolean {
  if (blockAfter === Infinity) return false;
  const isPast = ({ loadedAt }: Cached): boolean => now - loadedAt >= blockAfter;
  return isPast(entry) || (entry instanceof List && entry.members.some(isPast));
}
