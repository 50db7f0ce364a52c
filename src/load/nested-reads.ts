import { isDeepStrictEqual } from 'node:util';
import { attempt, KeyloaderError } from '../common/errors.js';
import { OpenCalls } from '../common/open-calls.js';
import type { Id } from '../keys/id.js';
import type { RowIds } from '../keys/keys.js';
import { Dependencies, unionOf } from '../memory/dependencies.js';
import { type ArrivingRow, type Cached, isEntity, List, type Origin } from '../memory/entries.js';
import { provablyEqual } from '../memory/equality.js';
import { anythingChangedSince } from '../memory/journal.js';
import { marksOfAnswer, marksOfRow } from '../memory/marks.js';
import type { Memory } from '../memory/memory.js';
import type { Observation, Overlay, TableReads } from './hooks.js';
import type { LoadSettings } from './types.js';
import { alone, sharesNothing, type View } from './view.js';

/** Their `current` is that of the batch function from which the running code stems, if any. */
export const batchCalls = new OpenCalls<NestedReads>();

/** What `NestedReads` knows of its load. */
interface Reading {
  readonly view: View;
  readonly version: number;
  readonly moment: number;
  readonly ended: boolean;
  readonly flights: readonly { readonly id: Id }[];
}

/**
 * What one load's batch function reads from any cache. Its answers are no newer than those, so they
 * take on their marks and their expiry, and are stored only if those could be.
 */
export class NestedReads {
  /** Undefined until it reads. */
  dependencies: Dependencies | undefined = undefined;
  /** Those of its lists, summaries and missing markers, where a feed knows of more than for rows. */
  answerDependencies: Dependencies | undefined = undefined;
  observation: Observation | undefined = undefined;
  /** Whether it has read what only its own request may see, such as a transaction's rows. */
  isPrivate = false;
  /** When the source gave the oldest answer that it has read from its own cache. */
  loadedAt = Infinity;
  private hasUnstored = false;
  /** Whether it has read nothing but plain entities of its own cache, and has given just those. */
  private onlyPassesOn = true;
  private signals: Set<AbortSignal> | undefined = undefined;
  /** The dependencies that it has taken on. */
  private included: Set<Dependencies> | undefined = undefined;
  /** The lists whose rows it has taken on. */
  private lists: Set<readonly object[]> | undefined = undefined;
  /** The entities that it has read from its own cache, by primary id. */
  private rows: Map<Id, { readonly value: object; readonly origin: Origin }> | undefined =
    undefined;
  /** The batch functions that wait for this load. */
  private callers: Set<NestedReads> | undefined = undefined;

  constructor(
    private readonly load: Reading,
    private readonly memory: Memory,
    private readonly overlay: Overlay | undefined,
  ) {}

  /** As of when its reads must be, for all who wait for its load. */
  get moment(): number {
    return this.load.moment;
  }

  get version(): number {
    return this.load.version;
  }

  /** Whether its reader, as an update does, needs what the source has now. */
  get needsSource(): boolean {
    const { reason, sharing } = this.load.view;
    return reason === 'passthrough' && sharing !== 'audit';
  }

  get hasRead(): boolean {
    return this.hasUnstored || this.dependencies !== undefined;
  }

  get isStorable(): boolean {
    return !this.hasUnstored;
  }

  /** Whether a read of its own was aborted, which it may have passed on, or taken for an answer. */
  get wasAborted(): boolean {
    return this.signals !== undefined && [...this.signals].some(({ aborted }) => aborted);
  }

  /** Whether what it has read may have changed since its load began. */
  get isStale(): boolean {
    const { version } = this.load;
    if (!anythingChangedSince(version)) return false;
    // The marks of an answer that was not stored are not known.
    return (
      this.hasUnstored ||
      ((this.answerDependencies ?? this.dependencies)?.markedSince(version) ?? false)
    );
  }

  /** A tier's record has only its own marks, and only what the source has just said. */
  get suitsTier(): boolean {
    return this.onlyPassesOn && (this.dependencies?.isFromSource ?? true);
  }

  /** The view for one of its reads, which takes no hit if the load's own reader must not. */
  viewWithin(memory: Memory, given: View): View {
    const outer = this.load.view;
    if (given.signal) this.signals = (this.signals ?? new Set()).add(given.signal);
    const isApart = outer.isolatedBy || sharesNothing(given) || given.sharing === 'behind';
    const view = isApart ? this.isolate(given) : given;
    // An audit judges its own cache alone.
    if (outer.reason !== 'passthrough' || (outer.sharing === 'audit' && memory !== this.memory))
      return view;
    const sharing = view.sharing === 'bypass' ? view.sharing : outer.sharing;
    const fallsBack = view.fallsBack && outer.fallsBack;
    return { ...view, reason: 'passthrough', sharing, fallsBack };
  }

  /** The view for a read that joins nothing, and whose load's reads join nothing either. */
  isolate(view: View): View {
    return { ...alone(view), isolatedBy: this };
  }

  /** Takes on what its statements have read. Undefined makes its answers its own request's. */
  takeOnTables(tables: TableReads | undefined): void {
    const ofCaches = this.dependencies;
    this.isPrivate ||= tables === undefined;
    this.dependencies = unionOf(ofCaches, tables?.ofRows);
    if (tables?.ofAnswers !== tables?.ofRows)
      this.answerDependencies = unionOf(ofCaches, tables?.ofAnswers);
  }

  /** Notes an answer that it is given. `entry` is undefined for one that could not be stored. */
  note(memory: Memory<LoadSettings>, view: View, id: Id, entry: Cached | undefined): void {
    if (this.load.ended) return;
    this.memory.follow(memory.followed);
    if (!this.memory.settings.isScoped) this.keepToCaller(memory.settings, view);
    if (entry === undefined) {
      this.hasUnstored = true;
      return;
    }
    const { subject, settings } = memory;
    this.dependencies ??= new Dependencies(this.load.view.key.unique);
    const { dependencies } = this;
    dependencies.add(subject, marksOfAnswer(view, id, isEntity(entry)));
    this.onlyPassesOn &&= memory === this.memory && isEntity(entry) && !entry.dependencies;
    // A pending write may have shaped the answer, and leaves no trace of that in it.
    if (this.overlay?.isActive) dependencies.isFromSource = false;
    const { now } = this.memory.settings;
    const lead = now === settings.now ? 0 : now() - settings.now();
    this.takeOn(dependencies, memory, entry, lead);
    // Each value of a batch may read the same long list.
    if (!(entry instanceof List && entry.shown?.length) || this.lists?.has(entry.shown)) return;
    this.lists = (this.lists ?? new Set()).add(entry.shown);
    for (const member of entry.members) this.takeOn(dependencies, memory, member, lead);
  }

  /** Notes a loader's own answer. Unless this very load has made it, nothing says what it depends on. */
  noteRemembered(byVersion: number | undefined): void {
    this.isPrivate ||= byVersion !== this.version;
  }

  /** Gives the rows that it took from its own cache the origin that they had there. */
  giveOrigins(arriving: Iterable<ArrivingRow>): void {
    const { dependencies } = this;
    const expiresBy = dependencies?.expiresBy ?? Infinity;
    const passedOn = new Set<Id>();
    for (const row of arriving) {
      const taken = this.rows?.get(row.ids[0]);
      const isAsGiven = taken !== undefined && provablyEqual(taken.value, row.value);
      // Any other row may show one that is passed on beside it.
      this.onlyPassesOn &&= isAsGiven;
      if (taken === undefined) continue;
      if (isAsGiven) passedOn.add(row.ids[0]);
      // A changed copy is no newer than its original, and may show any other answer that was read.
      row.origin = isAsGiven ? taken.origin : { ...taken.origin, expiresBy, dependencies };
    }
    this.onlyPassesOn &&= passedOn.size === (this.rows?.size ?? 0);
  }

  addCaller(caller: NestedReads): void {
    this.callers = (this.callers ?? new Set()).add(caller);
  }

  /** Whether another load is this one, or waits for it at any depth. */
  isAwaitedBy(other: NestedReads): boolean {
    // A Set's iterator also visits what is added on the way.
    const reached = new Set<NestedReads>([this]);
    for (const each of reached) {
      for (const caller of each.callers ?? []) if (!caller.load.ended) reached.add(caller);
    }
    return reached.has(other);
  }

  /** Whether an isolated load asks what one that waits for it has asked, and so would without end. */
  goesInCircles(): boolean {
    const { view, flights } = this.load;
    let caller = view.isolatedBy as NestedReads | undefined;
    for (; caller?.load.view.isolatedBy; caller = caller.load.view.isolatedBy as NestedReads) {
      const { view: theirs, flights: asked } = caller.load;
      if (theirs.key !== view.key || theirs.place !== view.place) continue;
      const ids = new Set(flights.map(({ id }) => id));
      if (asked.length === ids.size && asked.every(({ id }) => ids.has(id))) return true;
    }
    return false;
  }

  /** A global answer would show all others what it has read in its own caller's scope. */
  private keepToCaller({ name, scope }: LoadSettings, inner: View): void {
    if (scope === undefined || this.isPrivate) return;
    const { context, loader, key } = this.load.view;
    const callers = attempt(() => scope(context)) ?? undefined;
    // A loader's function may close over a request whose context the loader was not given.
    if (callers === undefined ? !loader?.source : !isDeepStrictEqual(callers, inner.scope)) return;
    this.isPrivate = true;
    const message =
      `${key.label}: a load read ${name} in its caller's scope, so its answers were not stored. ` +
      `Give ${this.memory.settings.name} that scope in place of 'global'. This is said only once.`;
    const { events } = this.memory;
    if (events.isFirst(message)) events.errorLater(new KeyloaderError('BAD_CONFIG', message));
  }

  /** `lead` is how far the clock of the load's cache is ahead of the entry's. */
  private takeOn(dependencies: Dependencies, memory: Memory, entry: Cached, lead: number): void {
    dependencies.expiresBy = Math.min(dependencies.expiresBy, entry.expiresAt + lead);
    if (entry.dependencies && !this.included?.has(entry.dependencies)) {
      this.included = (this.included ?? new Set()).add(entry.dependencies);
      dependencies.include(entry.dependencies);
    }
    const { keys } = memory.settings;
    const ids =
      isEntity(entry) && (keys.all.map(({ slot }) => entry.idAt(slot)) as unknown as RowIds);
    if (ids) dependencies.add(memory.subject, marksOfRow(keys, { ids }));
    if (memory !== this.memory) return;
    dependencies.isFromSource &&= entry.isFirstHand && entry.version > this.load.version;
    this.loadedAt = Math.min(this.loadedAt, entry.loadedAt);
    if (!ids) return;
    this.rows ??= new Map();
    this.rows.set(ids[0], { value: entry.value as object, origin: entry.origin });
  }
}
