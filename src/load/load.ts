import { KeyloaderError } from '../common/errors.js';
import { Deferred } from '../common/promises.js';
import { startTimer, stopTimer, type Timer } from '../common/time.js';
import type { Id } from '../keys/id.js';
import type { Dependencies } from '../memory/dependencies.js';
import { type Answer, type Found, type Origin, rowsOf, type Stamp } from '../memory/entries.js';
import { atomically } from '../memory/events.js';
import { marksOfAnswer } from '../memory/marks.js';
import type { Memory } from '../memory/memory.js';
import type { UniqueIndex } from '../store/indexes.js';
import { badResult } from './bad-result.js';
import type { Calling } from './call.js';
import { CallContext } from './call-context.js';
import { hasBeenLeft } from './context-copies.js';
import { ExtraLoads } from './extra-loads.js';
import { type Ending, Flight, type Waiter } from './flight.js';
import type { Amendment, Copy, Lookaside, Lookup, Observer, Overlay } from './hooks.js';
import { commonErrors, Failure, type Outcome } from './match.js';
import { batchCalls, NestedReads } from './nested-reads.js';
import type { Sources } from './source.js';
import type { LoadReason, LoadSettings, Source } from './types.js';
import { present, sharesNothing, takesCopies, type View } from './view.js';
import type { Views } from './views.js';

/** What every load of a cache works with. */
export interface LoadParts {
  readonly memory: Memory<LoadSettings>;
  readonly views: Views;
  readonly sources: Sources;
  readonly lookaside: Lookaside | undefined;
  readonly overlay: Overlay | undefined;
  readonly observer: Observer | undefined;
}

const HUNG_SOURCE = {
  what: 'the batch function did not settle',
  fix: 'Check the source, or raise loadTimeout.',
};
const CIRCULAR =
  'needs its own answer, which it reads through the cache. Where rows refer to each other in a ' +
  'circle, give their ids, and let resolvers read the rows.';

/**
 * A batch of flights, and the one load path: it asks the lookaside, then the source, lets the
 * overlay amend each answer, and takes it to the commit point.
 */
export class Load implements Calling {
  readonly flights: Flight<Load>[] = [];
  readonly context: CallContext;
  readonly reads: NestedReads;
  readonly over = new Deferred<void>();
  ended = false;
  /** The latest moment as of which a reader who came before its start needs its answers. */
  moment = 0;
  /** Not a field that starts as Infinity, for which V8 would box the version of every entity. */
  private startedAt: number | undefined = undefined;
  /** Unsettled flights whose caller has not aborted. */
  private wanted = 0;
  private sleptBefore = 0;
  // What the batch function's own reads make of its answers.
  private hasStaleReads = false;
  private isStorable = true;
  /** False for a refresh that no reader has joined. */
  private awaited: boolean;
  private timer: Timer | undefined = undefined;
  private extraLoads: ExtraLoads | undefined = undefined;
  private controller: AbortController | undefined = undefined;
  private lookup: Lookup | undefined = undefined;
  private amendment: Amendment | undefined = undefined;

  /** `view` is that of the caller who began it. `index` has its flights while they are pending. */
  constructor(
    private readonly parts: LoadParts,
    readonly view: View,
    readonly source: Source,
    readonly index: UniqueIndex<Flight<Load>>,
  ) {
    this.context = new CallContext(parts.views, view);
    this.reads = new NestedReads(this, parts.memory, parts.overlay);
    this.awaited = !view.background;
  }

  get started(): boolean {
    return this.startedAt !== undefined;
  }

  get landsAsOne(): boolean {
    return this.parts.lookaside === undefined;
  }

  /** The journal's clock when it began to read. Until then it can miss no invalidation. */
  get version(): number {
    return this.startedAt ?? Infinity;
  }

  /** Whether what the source gives it is only for its own request. */
  private get isPrivate(): boolean {
    const { view, context, reads } = this;
    return sharesNothing(view) || context.changed || reads.isPrivate || reads.wasAborted;
  }

  /** Made on demand: it is costly, and few batch functions use it. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    return this.controller.signal;
  }

  add(id: Id, value: unknown, reason: LoadReason): Flight<Load> {
    const flight = new Flight(this, id, this.view.place, value, reason);
    this.flights.push(flight);
    this.index.add(id, flight);
    this.wanted++;
    return flight;
  }

  /** False if its answer for a key value is known already to be too old for this read. */
  suits(view: View, id: Id): boolean {
    const { journal } = this.parts.memory;
    const { version } = this;
    if (this.context.changed || version < (view.loader?.clearedAt ?? 0)) return false;
    if (this.started && this.slept() > 0) return false;
    if (!journal.changedSince(version)) return true;
    return !journal.markedSince(version, marksOfAnswer(view, id, view.key.unique));
  }

  addWaiter(flight: Flight<Load>, waiter: Waiter): void {
    flight.addWaiter(waiter);
    if (!waiter.view.background) this.holdProcess();
    if (!waiter.mayLoad) return;
    this.extraLoads ??= new ExtraLoads(this.flights);
    this.extraLoads.schedule();
  }

  /** A reader waits now, so the process must live until the answer or the timeout. */
  holdProcess(): void {
    this.awaited = true;
    this.timer?.ref();
  }

  /** Never rejects: every failure goes to the flights. */
  async run(): Promise<void> {
    if (this.started || this.ended) return;
    const { memory, lookaside, overlay } = this.parts;
    const { view, flights } = this;
    this.startedAt = memory.journal.begin();
    memory.settings.now();
    this.sleptBefore = memory.settings.slept();
    let wait: Amendment['wait'];
    try {
      // At global scope, workerd throws for a timer.
      if (memory.settings.loadTimeout < Infinity) {
        this.timer = startTimer(() => this.timeOut(wait), memory.settings.loadTimeout);
        if (!this.awaited) this.timer.unref();
      }
      if (view.isolatedBy && this.reads.goesInCircles()) throw badResult(view.key, CIRCULAR);
      if (!sharesNothing(view)) {
        this.amendment = overlay?.begin(view, flights, this.version);
        this.lookup = lookaside?.begin(view, this.version);
      }
      wait = this.amendment?.wait;
      if (wait !== undefined) await wait.until;
      wait = undefined;
      if (!this.ended && this.lookup && takesCopies(view))
        this.landCopies(await this.lookup.find(flights));
      if (!this.ended) await this.askSource();
    } catch (error) {
      if (this.ended) return;
      this.context.check();
      this.fail(error, 'failed');
    } finally {
      this.end();
    }
  }

  /** The caller who began this flight has aborted. */
  orphan(flight: Flight<Load>, reason: unknown): void {
    if (flight.ending !== undefined) return;
    flight.orphaned = true;
    if (--this.wanted === 0) this.abort(reason, 'abandoned');
  }

  /** Ends a flight that nobody waits for any more, with no answer. */
  abandon(flight: Flight<Load>): void {
    if (flight.ending !== undefined) return;
    this.settle(flight, 'abandoned', undefined);
    if (this.wanted === 0) this.abort(undefined, 'abandoned');
  }

  abort(reason: unknown, ending: Ending = 'final'): void {
    if (this.ended) return;
    for (const flight of this.pending()) this.settle(flight, ending, reason);
    this.end();
    this.controller ??= new AbortController();
    this.controller.abort(reason);
  }

  private async askSource(): Promise<void> {
    const { sources, observer } = this.parts;
    const { view, reads } = this;
    const flights = this.pending();
    const observation = sharesNothing(view) ? undefined : observer?.observe(view, this.version);
    reads.observation = observation;
    const call = (): Promise<Outcome[]> => sources.call(this, flights);
    const outcomes = await batchCalls.track(reads, call, this.over.promise);
    const lookups = this.ended ? undefined : observation?.settle();
    if (lookups !== undefined) await lookups;
    if (this.ended) return;
    if (observation) reads.takeOnTables(observation.judge(flights, outcomes, reads.hasRead));
    const { dependencies, answerDependencies = dependencies, loadedAt } = reads;
    if (dependencies)
      reads.giveOrigins(outcomes.flatMap((each) => (each instanceof Failure ? [] : rowsOf(each))));
    const expiresBy = dependencies?.expiresBy ?? Infinity;
    const stamp = this.stamp('source', { loadedAt, expiresBy, dependencies }, answerDependencies);
    this.context.check();
    // A connection that carried the scope may be another's by now.
    reads.isPrivate ||=
      this.parts.memory.settings.isScoped && !view.background && hasBeenLeft(view.context);
    this.hasStaleReads = reads.isStale;
    this.isStorable = reads.isStorable && !this.hasStaleReads && !this.isPrivate;
    const isNew = this.isStorable && reads.suitsTier && stamp.slept === 0;
    if (isNew && !sources.conflicts.taints(view.key)) this.lookup?.learn(flights, outcomes, stamp);
    const common = commonErrors(outcomes);
    atomically(() => {
      for (let at = 0; at < flights.length; at++)
        this.land(flights[at] as Flight<Load>, outcomes[at], stamp, common);
    });
  }

  private landCopies(copies: ReadonlyMap<Flight<Load>, Copy>): void {
    if (this.ended) return;
    atomically(() => {
      for (const [flight, copy] of copies) this.land(flight, copy.found, this.stamp('tier', copy));
    });
    if (this.pending().length === 0) this.end();
    else if (this.wanted === 0) this.abort(undefined, 'abandoned');
  }

  private land(
    flight: Flight<Load>,
    outcome: Outcome,
    stamp: Stamp,
    common?: ReadonlySet<unknown>,
  ): void {
    if (flight.ending !== undefined) return;
    try {
      if (outcome instanceof Failure) {
        this.keepFallback(flight);
        throw outcome.error;
      }
      const answer = present(this.view, this.commit(flight, outcome, stamp));
      this.settle(flight, stamp.from === 'source' ? 'source' : 'copy', answer);
    } catch (error) {
      this.settle(flight, common?.has(error) ? 'failed' : 'final', error);
    }
  }

  private commit(flight: Flight<Load>, loaded: Found, stamp: Stamp): Answer {
    const { commit } = this.parts.memory;
    const { view, version } = this;
    const { id } = flight;
    const isLoaded = stamp.from === 'source';
    flight.stale = (isLoaded && this.hasStaleReads) || commit.isStale(view, id, loaded, version);
    if (isLoaded && this.isPrivate) return commit.unshared(view, loaded);
    const found = this.amendment ? this.amendment.amend(id, loaded, stamp) : loaded;
    flight.stale ||= found !== loaded && commit.isStale(view, id, found, version);
    if (isLoaded && !this.isStorable) return commit.unshared(view, found);
    const own: Stamp = flight.reason === 'refresh' ? { ...stamp, cause: 'refresh' } : stamp;
    return commit.land(view, id, found, own, flight.stale);
  }

  /** For how long the process has been suspended since it began. Only a look at the clock finds that. */
  private slept(): number {
    const { settings } = this.parts.memory;
    settings.roughlyNow();
    return settings.slept() - this.sleptBefore;
  }

  private stamp(
    from: Origin['from'],
    ages: Omit<Origin, 'from' | 'version'>,
    answerDependencies?: Dependencies,
  ): Stamp {
    const { settings } = this.parts.memory;
    const now = settings.now();
    // The source may have answered before the process was suspended.
    const slept = this.slept();
    const loadedAt = Math.floor(Math.min(ages.loadedAt, now - slept));
    const { expiresBy, dependencies } = ages;
    return {
      from,
      version: this.version,
      loadedAt,
      expiresBy,
      dependencies,
      answerDependencies,
      now,
      slept,
      cause: 'load',
    };
  }

  /** Puts an older copy in memory, where readers find it while the source is down. */
  private keepFallback(flight: Flight<Load>): void {
    const { events, stats } = this.parts.memory;
    const copy = this.lookup?.fallback(flight);
    if (copy === undefined) return;
    try {
      this.commit(flight, copy.found, this.stamp('tier', copy));
    } catch (error) {
      events.error(error);
    }
    // A reader who waits counts its own fallback.
    if (this.view.background) stats.counts.staleServed++;
  }

  private fail(error: unknown, ending: Ending): void {
    this.parts.memory.stats.counts.loadErrors++;
    atomically(() => {
      for (const flight of this.pending()) {
        this.keepFallback(flight);
        this.settle(flight, ending, error);
      }
    });
  }

  private timeOut(wait: Amendment['wait']): void {
    const { what, fix } = wait ?? HUNG_SOURCE;
    const { loadTimeout } = this.parts.memory.settings;
    const message = `${this.view.key.label}: ${what} within ${loadTimeout} ms. ${fix}`;
    const error = new KeyloaderError('LOAD_TIMEOUT', message);
    this.fail(error, 'final');
    this.abort(error);
  }

  /** Ends a flight, and frees its key value. */
  private settle(flight: Flight<Load>, ending: Ending, result: unknown, by: Load = this): void {
    flight.isPrivate = by.isPrivate && ending !== 'copy';
    flight.end(ending, result);
    if (!flight.orphaned) this.wanted--;
    this.index.delete(flight.id, flight);
    if (flight.callers !== undefined) this.tellCallers(flight, flight.callers);
    const slow = flight.standsInFor;
    if (slow && flight.isAnswered && !flight.stale && this.isStorable)
      slow.load.relieve(slow, flight);
  }

  /** Now, since the rest of the batch may evict its entry. */
  private tellCallers(flight: Flight<Load>, callers: readonly NestedReads[]): void {
    const { memory } = this.parts;
    const { view } = this;
    const held = memory.contents.find(view.key, flight.id, view.place, memory.settings.now());
    const isStored =
      held &&
      flight.isAnswered &&
      !flight.isPrivate &&
      present(view, held.value) === flight.outcome();
    for (const caller of callers) {
      caller.isPrivate ||= flight.isPrivate;
      caller.note(memory, view, flight.id, isStored ? held : undefined);
    }
  }

  /** An extra load has been the first to answer one of its flights. */
  private relieve(flight: Flight<Load>, extra: Flight<Load>): void {
    if (flight.ending !== undefined || (extra.ending === 'copy' && !takesCopies(this.view))) return;
    this.settle(flight, extra.ending as Ending, present(this.view, extra.outcome()), extra.load);
    if (this.wanted === 0) this.abort(undefined, 'abandoned');
  }

  private pending(): Flight<Load>[] {
    if (this.wanted === this.flights.length) return this.flights;
    return this.flights.filter((flight) => flight.ending === undefined);
  }

  private end(): void {
    if (this.ended) return;
    this.ended = true;
    stopTimer(this.timer);
    this.extraLoads?.stop();
    this.amendment?.end();
    if (this.started) this.parts.memory.journal.end();
    this.over.resolve();
  }
}
