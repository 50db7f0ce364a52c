import { abortable } from '../common/abortable.js';
import { snapshot } from '../keys/args.js';
import type { Id } from '../keys/id.js';
import { MISFIT } from '../keys/key.js';
import { ownCopy } from '../memory/copy.js';
import type { Answer } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import { Auditor, type Invalidations } from './audit.js';
import { Batcher } from './batcher.js';
import { answerOf, type Reading } from './flight.js';
import { Freshness } from './freshness.js';
import type { Overlay } from './hooks.js';
import type { LoadParts } from './load.js';
import { isPastBlockAfter, Misses } from './misses.js';
import { batchCalls } from './nested-reads.js';
import { OwnObjects } from './own-objects.js';
import { Refresher } from './refresh.js';
import { LoaderKey, Sources } from './source.js';
import type { LoadSettings } from './types.js';
import { nothingFor, present, takesHits, type View } from './view.js';
import { Views } from './views.js';

/**
 * Answers one key value: from memory at once if it can, and otherwise through a load. This floor
 * serves the reads that miss, and holds to three things:
 *
 * - A key value in flight is not asked for again, unless that answer would be too old.
 * - There is one load path. A single read is a batch of one, and a refresh is a load.
 * - A load runs in the context of the caller who began it, and gives nobody what was only theirs.
 *
 * Whatever else takes part in a load does so through the interfaces of `hooks.ts`.
 */
export class Reader {
  readonly views: Views;
  readonly sources: Sources;
  readonly batcher: Batcher;
  readonly refresher: Refresher | undefined;
  readonly auditor: Auditor | undefined;
  readonly ownObjects: OwnObjects | undefined;
  private readonly misses: Misses;
  private readonly overlay: Overlay | undefined;
  private readonly freshness: Freshness;
  /** Whether a read may have to wait for an old entry's reload. */
  private readonly blocks: boolean;
  private readonly needsExactTime: boolean;
  /** A miss has nothing to fall back on, unless the lookaside has a copy past `blockAfter`. */
  private readonly missesFallBack: boolean;

  constructor(
    private readonly memory: Memory<LoadSettings>,
    { lookaside, overlay, observer }: Pick<LoadParts, 'lookaside' | 'overlay' | 'observer'>,
    invalidations: Invalidations,
  ) {
    const { refresh, blockAfter, audit, perRequest } = memory.settings;
    this.views = new Views(memory);
    this.sources = new Sources(memory);
    const { views, sources } = this;
    this.overlay = overlay;
    this.freshness = new Freshness(memory);
    this.batcher = new Batcher({ memory, views, sources, lookaside, overlay, observer });
    this.misses = new Misses(memory, this.batcher, sources, this.freshness, (view, id, value) =>
      answerOf(this.answer(view, id, value, false)),
    );
    this.refresher = refresh && new Refresher(memory, views, this.misses, refresh);
    this.auditor = audit && new Auditor(memory, this.batcher, overlay, invalidations, audit);
    this.ownObjects = perRequest && new OwnObjects(memory.settings, perRequest);
    this.blocks = blockAfter < Infinity;
    this.needsExactTime = this.blocks || memory.settings.renewOnAccess;
    this.missesFallBack = lookaside !== undefined && this.blocks;
  }

  /** Throws for a bad value or an aborted signal. */
  read(view: View, given: unknown): Answer | Promise<Answer> {
    return answerOf(this.begin(view, given));
  }

  /** As `read`, for one of several values that `together` is to wait for. */
  begin(view: View, given: unknown, lookedAt = view.madeAt): Reading {
    const { key } = view;
    const caller = batchCalls.current;
    const isPlain = key.isTakenAsGiven && typeof given !== 'object' && caller === undefined;
    const now = this.needsExactTime ? undefined : lookedAt;
    return this.own(
      view,
      isPlain
        ? this.answer(view, key.idOf(given), given, true, now)
        : this.prepare(view, given, now),
      given,
    );
  }

  /** What the view's caller gets for an answer. */
  own(view: View, shared: Reading, asked?: unknown): Reading {
    return this.ownObjects ? this.ownObjects.of(view, shared, batchCalls.current, asked) : shared;
  }

  /** As `read`, for a value that is normalized. */
  readId(view: View, id: Id, value: unknown): Answer | Promise<Answer> {
    return answerOf(this.answer(view, id, value, true));
  }

  /** What is cached, or undefined. It loads nothing and counts as no use. */
  peek(view: View, given: unknown): Answer {
    const id = view.key.idOfGiven(given);
    if (id === undefined) return this.own(view, nothingFor(view.key));
    if (view.sharing === 'bypass') return undefined;
    const entry = view.trustsMemory ? this.misses.recall(view, id) : undefined;
    const answer = entry ? present(view, entry.value) : this.overlay?.answer(view, id);
    if (answer !== undefined) batchCalls.current?.note(this.memory, view, id, entry);
    return this.own(view, answer, given);
  }

  private prepare(view: View, given: unknown, lookedAt: number | undefined): Reading {
    const byObject = given instanceof LoaderKey;
    const value = view.key.normalize(byObject ? given.value : given);
    if (value === MISFIT) return this.misfit(view);
    const asked = byObject ? new LoaderKey(given.given, value) : value;
    const id = view.key.idOf(value);
    const within = batchCalls.current?.viewWithin(this.memory, view) ?? view;
    return this.answer(within, id, asked, true, lookedAt);
  }

  /**
   * The one place that decides whether a read is a hit. `isNew` is false for a read that has missed
   * already, and asks again. `lookedAt` is the time at which this run of reads began.
   */
  private answer(view: View, id: Id, value: unknown, isNew: boolean, lookedAt?: number): Reading {
    const { memory } = this;
    const now = lookedAt ?? memory.settings.roughlyNow();
    const entry = takesHits(view) ? this.misses.recall(view, id, now) : undefined;
    if (entry === undefined) return this.miss(view, id, value, isNew);
    if (view.signalOfHits?.aborted) throw view.signalOfHits.reason;
    const wait = memory.followsFeeds ? this.freshness.wait(view) : undefined;
    if (wait !== undefined) return this.answerAfter(wait, view, id, snapshot(value), isNew);

    memory.contents.touch(view.key, entry, now);
    if (this.blocks && isPastBlockAfter(memory.settings, entry, now))
      return this.reload(view, id, value, isNew);
    batchCalls.current?.note(memory, view, id, entry);
    if (isNew) {
      this.refresher?.queueIfDue(view, entry, id, value, now);
      if (this.auditor?.skips() === false) this.auditor.audit(view, id, value, entry);
      memory.stats.countHit(view);
    }
    return entry.value ?? present(view, entry.value);
  }

  private reload(view: View, id: Id, value: unknown, isNew: boolean): Reading {
    if (!isNew) return this.misses.load(view, id, value, false);
    return this.load({ ...view, reason: 'refresh' }, id, value, true);
  }

  private answerAfter(
    wait: Promise<View>,
    { signal }: View,
    id: Id,
    value: unknown,
    isNew: boolean,
  ): Promise<Answer> {
    return abortable(wait, signal).then((view) => answerOf(this.answer(view, id, value, isNew)));
  }

  private misfit(view: View): Answer {
    if (view.signal?.aborted) throw view.signal.reason;
    this.memory.stats.countHit(view);
    return nothingFor(view.key);
  }

  private miss(view: View, id: Id, value: unknown, isNew: boolean): Reading {
    if (view.signal?.aborted) throw view.signal.reason;
    if (!isNew) return this.misses.load(view, id, value, false);
    if (view.sharing === 'bypass') return this.load(view, id, value, false);
    const pending = this.overlay?.answer(view, id);
    if (pending === undefined)
      return this.load(view, id, value, view.reason !== 'miss' || this.missesFallBack);
    batchCalls.current?.note(this.memory, view, id, undefined);
    this.memory.stats.countHit(view);
    return pending;
  }

  private load(view: View, id: Id, value: unknown, mayFallBack: boolean): Reading {
    this.memory.stats.countMiss(view);
    const answer = this.misses.load(this.overlay?.viewToLoad(view, id) ?? view, id, value, true);
    // All who wait for a load get one answer, and an aggregate may be bytes.
    const own = view.key.kind === 'aggregate' ? answerOf(answer).then(ownCopy) : answer;
    return mayFallBack && view.fallsBack ? this.orCached(answerOf(own), view, id) : own;
  }

  private orCached(answer: Promise<Answer>, view: View, id: Id): Promise<Answer> {
    const { events, stats } = this.memory;
    return answer.catch(async (error: unknown) => {
      const wait = this.freshness.wait(view);
      const mayServe = (wait === undefined || (await wait).fallsBack) && !view.signal?.aborted;
      // Looked up afresh: it may have expired or been invalidated in the meantime.
      const entry = mayServe ? this.misses.recall(view, id) : undefined;
      if (entry === undefined) throw error;
      stats.counts.staleServed++;
      events.errorOnce(error);
      return present(view, entry.value);
    });
  }
}
