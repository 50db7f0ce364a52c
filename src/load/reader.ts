import type { Id } from '../keys/id.js';
import { type Key, MISFIT } from '../keys/key.js';
import { ownCopy } from '../memory/copy.js';
import type { Answer } from '../memory/entries.js';
import type { Memory } from '../memory/memory.js';
import { Auditor, type Invalidations } from './audit.js';
import { Batcher } from './batcher.js';
import { answerOf, type Reading } from './flight.js';
import type { Lookaside, Overlay } from './hooks.js';
import { NestedReads } from './nested-reads.js';
import { type QuickHits, quickHitsOf } from './quick-hits.js';
import { Refresher } from './refresh.js';
import { isPastBlockAfter, Requests } from './requests.js';
import { LoaderKey, Sources } from './source.js';
import type { LoadSettings } from './types.js';
import { type IsBehind, nothingFor, present, takesHits, type View, Views } from './view.js';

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
  readonly nested: NestedReads;
  readonly batcher: Batcher;
  readonly refresher: Refresher | undefined;
  readonly auditor: Auditor | undefined;
  private readonly requests: Requests;
  /** Whether a read may have to wait for an old entry's reload. */
  private readonly blocks: boolean;
  /** A miss has nothing to fall back on, unless the lookaside has a copy past `blockAfter`. */
  private readonly missesFallBack: boolean;

  constructor(
    private readonly memory: Memory<LoadSettings>,
    lookaside: Lookaside | undefined,
    private readonly overlay: Overlay | undefined,
    isBehind: IsBehind | undefined,
    invalidations: Invalidations,
  ) {
    const { refresh, blockAfter, audit } = memory.settings;
    this.views = new Views(memory.settings, isBehind);
    this.sources = new Sources(memory);
    this.nested = new NestedReads(memory, overlay);
    const { views, sources, nested } = this;
    this.batcher = new Batcher({ memory, views, sources, nested, lookaside, overlay });
    this.requests = new Requests(memory, this.batcher);
    this.refresher = refresh && new Refresher(memory, views, this.requests, refresh);
    this.auditor = audit && new Auditor(memory, this.batcher, overlay, invalidations, audit);
    this.blocks = blockAfter < Infinity;
    this.missesFallBack = lookaside !== undefined && this.blocks;
  }

  /** Throws for a bad value or an aborted signal. */
  read(view: View, given: unknown): Answer | Promise<Answer> {
    return answerOf(this.begin(view, given));
  }

  /** As `read`, for one of several values that `together` is to wait for. */
  begin(view: View, given: unknown): Reading {
    const byObject = given instanceof LoaderKey;
    const value = view.key.normalize(byObject ? given.value : given);
    if (value === MISFIT) return this.misfit(view);
    const id = view.key.idOf(value);
    const asked = byObject ? new LoaderKey(given.given, value) : value;
    const caller = this.nested.calls.current;
    if (caller === undefined) return this.beginId(view, id, asked);
    const answer = this.readId(this.nested.viewWithin(caller, view), id, asked);
    this.nested.note(caller, view, id, answer);
    return answer;
  }

  /** As `read`, for a value that is normalized. */
  readId(view: View, id: Id, value: unknown): Answer | Promise<Answer> {
    return answerOf(this.beginId(view, id, value));
  }

  private beginId(view: View, id: Id, value: unknown): Reading {
    const { settings, contents, stats } = this.memory;
    if (view.signal?.aborted) throw view.signal.reason;
    if (view.sharing === 'bypass') return this.load(view, id, value, false);
    const now = settings.roughlyNow();
    const entry = takesHits(view) ? this.requests.recall(view, id, now) : undefined;
    if (entry === undefined) return this.miss(view, id, value);

    contents.touch(view.key, entry, now);
    if (this.blocks && isPastBlockAfter(settings, entry, now))
      return this.load({ ...view, reason: 'refresh' }, id, value, true);
    this.refresher?.queueIfDue(view, entry, id, value, now);
    if (this.auditor?.skips() === false) this.auditor.audit(view, id, value, entry.value);
    stats.countHit(view.context);
    return entry.value || present(view, entry.value);
  }

  hitsOf(key: Key): QuickHits | undefined {
    return quickHitsOf(key, this.memory, this);
  }

  /** What is cached, or undefined. It loads nothing and counts as no use. */
  peek(view: View, given: unknown): Answer {
    const id = view.key.idOfGiven(given);
    if (id === undefined) return nothingFor(view.key);
    if (view.sharing === 'bypass') return undefined;
    const now = this.memory.settings.now();
    const entry = view.trustsMemory ? this.requests.recall(view, id, now) : undefined;
    const answer = entry ? present(view, entry.value) : this.overlay?.answer(view, id);
    const caller = this.nested.calls.current;
    if (caller !== undefined && answer === undefined) this.nested.noteReader(caller);
    else if (caller !== undefined) this.nested.note(caller, view, id, answer);
    return answer;
  }

  private misfit(view: View): Answer {
    if (view.signal?.aborted) throw view.signal.reason;
    this.memory.stats.countHit(view.context);
    return nothingFor(view.key);
  }

  private miss(view: View, id: Id, value: unknown): Reading {
    const known = this.overlay?.answer(view, id);
    if (known === undefined)
      return this.load(view, id, value, view.reason !== 'miss' || this.missesFallBack);
    this.memory.stats.countHit(view.context);
    return known;
  }

  private load(view: View, id: Id, value: unknown, mayFallBack: boolean): Reading {
    this.memory.stats.countMiss(view.context);
    const answer = this.requests.request(
      this.overlay?.viewToLoad(view, id) ?? view,
      id,
      value,
      true,
    );
    // All who wait for a load get one answer, and an aggregate may be bytes.
    const own = view.key.kind === 'aggregate' ? answerOf(answer).then(ownCopy) : answer;
    return mayFallBack && view.fallsBack ? this.orCached(answerOf(own), view, id) : own;
  }

  private orCached(answer: Promise<Answer>, view: View, id: Id): Promise<Answer> {
    const { settings, events, stats } = this.memory;
    return answer.catch((error: unknown) => {
      // Looked up afresh: it may have expired or been invalidated in the meantime.
      const entry = view.signal?.aborted
        ? undefined
        : this.requests.recall(view, id, settings.now());
      if (entry === undefined) throw error;
      stats.counts.staleServed++;
      events.errorOnce(error);
      return present(view, entry.value);
    });
  }
}
