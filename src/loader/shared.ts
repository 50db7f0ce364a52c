import { dropName } from '../cache/answer-cache.js';
import type { Engine } from '../cache/engine.js';
import { engineOf } from '../cache/entity-cache.js';
import { attempt } from '../common/errors.js';
import { isObject } from '../common/objects.js';
import { badOption } from '../common/options.js';
import type { Id } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import { Name } from '../keys/names.js';
import { together } from '../load/flight.js';
import { batchCalls } from '../load/nested-reads.js';
import { requestOf } from '../load/request.js';
import { LoaderKey } from '../load/source.js';
import type { BatchFunction, ReadOptions } from '../load/types.js';
import {
  checkReadOptions,
  type LoaderView,
  READ_OPTIONS,
  type Read,
  type Standing,
  type View,
} from '../load/view.js';
import { tick } from '../memory/journal.js';
import { noteWrite } from '../memory/upstream.js';

interface LoaderOptions {
  readonly name: string | undefined;
  readonly maxBatchSize: number;
  readonly cacheKeyFn: ((key: unknown) => unknown) | undefined;
  readonly schedules: boolean;
}

const SHARED_OPTIONS = ['cache', 'by', ...READ_OPTIONS];
/** A loader may live as long as a subscription. */
const MAX_CLEARED = 10_000;

/** A DataLoader's way to one key of a cache. */
export class SharedKey {
  private readonly engine: Engine;
  private readonly key: Key;
  private readonly cacheKeyFn: ((key: unknown) => unknown) | undefined;
  /** Whether the loader decides by itself when its batches go. */
  private readonly schedules: boolean;
  private read: Read & { readonly loader: LoaderView };
  /** What batch functions have cleared, which other loaders keep. */
  private cleared: Set<unknown> | undefined = undefined;
  /** What `scope` and `bypass` gave for the first load of the batch that is being gathered. */
  private gathering: Standing | undefined = undefined;
  /** That of a `loadMany` that is under way. */
  private commonView: View | undefined = undefined;

  /** Without `batch`, misses go to the cache's own batch function. */
  constructor(
    shared: ReadOptions & { cache: unknown; by: string },
    batch: BatchFunction<object> | undefined,
    { name, maxBatchSize, cacheKeyFn, schedules }: LoaderOptions,
  ) {
    checkReadOptions('DataLoader: shared', shared, SHARED_OPTIONS);
    const { cache, by, args, filter, context, signal, passthrough } = shared;
    const engine = engineOf(cache);
    if (engine === undefined) {
      throw badOption('DataLoader: shared.cache', 'what createCache() returns', cache);
    }
    this.engine = engine;
    const key = engine.settings.keys.get(by);
    this.key = key;
    if (key instanceof Name) key[cacheKeyFn ? 'hasCacheKeyFn' : 'hasPlainKeys'] = true;
    this.cacheKeyFn = cacheKeyFn;
    this.schedules = schedules && batch !== undefined;
    const source = batch && {
      batch,
      positional: true,
      cacheKeyFn,
      takesObjects: cacheKeyFn !== undefined || key instanceof Name,
      maxBatchSize: Math.min(maxBatchSize, engine.settings.maxBatchSize),
    };
    const owner = isObject(context) ? undefined : this;
    const isApart = source !== undefined && !key.unique;
    const loader = { source, context, name: isApart ? name : undefined, clearedAt: undefined };
    this.read = { args, filter, context, signal, passthrough, owner, loader };
  }

  /**
   * Whether a load may wait for the loader's batch, which runs in the AsyncLocalStorage state of its first
   * caller. That state may be all that tells a batch function's reads, a tenant or a transaction.
   */
  joinsBatch(): boolean {
    const standing = this.standing();
    if (standing === undefined) return false;
    this.gathering ??= standing;
    return standing.scope === this.gathering.scope && standing.bypasses === this.gathering.bypasses;
  }

  /** Whether no load may, whatever the batch has. */
  get loadsAtOnce(): boolean {
    return this.standing() === undefined;
  }

  /** Makes the loads that `task` begins one read, which is one batch even in such a transaction. */
  asOneRead<T>(task: () => T): T {
    this.commonView = attempt(() => this.engine.view(this.key, this.read));
    try {
      return task();
    } finally {
      this.commonView = undefined;
    }
  }

  /**
   * Resolves when every value has its answer, so that a tick's hits and misses resolve together.
   * It never rejects, for DataLoader would then call `clear`, which invalidates. A failure's place
   * holds a rejected promise, which DataLoader adopts, whatever that was rejected with.
   */
  async loadAll(values: readonly unknown[], gaveNothing: (at: number) => void): Promise<unknown[]> {
    const answers = await together(this.beginEach(values));
    for (let at = 0; at < answers.length; at++) {
      const answer = answers[at];
      if (answer === null || answer === undefined || answer instanceof Promise) gaveNothing(at);
    }
    return answers;
  }

  /** The loader's batch has gone, and the next load begins another. */
  endBatch(): void {
    this.gathering = undefined;
  }

  /** The same for all spellings of a value. A bad value stands for itself, and fails on loading. */
  identify(value: unknown): unknown {
    return this.idIfValid(value) ?? value;
  }

  /**
   * Reports a write. `cacheKey` is what the loader's `cacheKeyFn` makes of the value, and may be a
   * row's spelling. A batch function writes nothing, and clears only to prime or to load again.
   */
  clear(value: unknown, cacheKey: unknown): void {
    this.forgetOwnObjects('reloaded');
    if (batchCalls.current !== undefined) {
      this.cleared = (this.cleared ?? new Set()).add(this.identify(value));
      if (this.cleared.size > MAX_CLEARED) this.forgetEarlierLoads();
      return;
    }
    const { engine, key } = this;
    noteWrite();
    if (key instanceof Name && key.isMixed) {
      this.inBackground(dropName(engine, key));
      return;
    }
    const told = engine.invalidateBy(clearOf(key), () => [
      key,
      this.idOf(value),
      cacheKey === undefined || key instanceof Name ? undefined : this.idIfValid(cacheKey),
    ]);
    this.inBackground(told);
  }

  /** Only a secondary key's null names something: a row with no such value, which that index lacks. */
  clearNameless(value: null | undefined): void {
    const { engine, key } = this;
    if (batchCalls.current !== undefined) return;
    if (value === null && key !== engine.settings.keys.all[0]) return;
    noteWrite();
    const wanted =
      key instanceof Name
        ? 'the key that was loaded'
        : "the row's value, or null for a secondary key that it lacks";
    const fix = `It got ${value}. Pass ${wanted}.`;
    this.inBackground(engine.invalidateType(clearOf(key), fix));
  }

  /** Any rows may have changed. A feed knows which. */
  clearAll(): void {
    this.forgetOwnObjects('all');
    if (batchCalls.current !== undefined) {
      this.forgetEarlierLoads();
      return;
    }
    const { engine } = this;
    noteWrite();
    if (engine.feed === undefined)
      this.inBackground(engine.invalidate(({ invalidator }) => invalidator.apply([['all']])));
  }

  /** Undefined in a batch function, and in a transaction that has no context to tell it from others. */
  private standing(): Standing | undefined {
    if (batchCalls.current !== undefined) return undefined;
    const { context } = this.read;
    const standing = this.engine.reader.views.standingOf(context);
    return standing.bypasses && (context === undefined || context === null) ? undefined : standing;
  }

  private beginEach(values: readonly unknown[]): unknown[] {
    const { engine, cleared } = this;
    if (cleared && values.some((value) => cleared.has(this.identify(value))))
      this.forgetEarlierLoads();
    try {
      const asked = this.cacheKeyFn ? values.map((value) => this.asked(value)) : values;
      const view = this.commonView ?? engine.view(this.key, this.read);
      const readings = engine.beginEach(view, asked);
      if (this.schedules && !this.loadsAtOnce) engine.reader.batcher.sendNow(view);
      return readings;
    } catch (error) {
      return new Array(values.length).fill(Promise.reject(error));
    }
  }

  /** A loader's methods have no promise to give, so a tier's failure is a background one. */
  private inBackground(told: Promise<void>): void {
    told.catch((error: unknown) => this.engine.memory.events.error(error));
  }

  /** Whoever clears wants a row as it is loaded, without the changes that the request has made to it. */
  private forgetOwnObjects(which: 'reloaded' | 'all'): void {
    const { owner, context } = this.read;
    this.engine.reader.ownObjects?.forget(batchCalls.current ?? requestOf(owner, context), which);
  }

  private forgetEarlierLoads(): void {
    const clearedAt = tick();
    this.read = { ...this.read, loader: { ...this.read.loader, clearedAt } };
    this.cleared = undefined;
  }

  private asked(given: unknown): unknown {
    const value = this.valueOf(given);
    return value === given ? given : new LoaderKey(given, value);
  }

  /** With a `cacheKeyFn`, an object that is no key value stands for its one field, or for its cache key. */
  private valueOf(given: unknown): unknown {
    const key = this.key;
    if (this.cacheKeyFn && key instanceof Name) return this.cacheKeyFn(given);
    if (!this.cacheKeyFn || typeof given !== 'object' || given === null) return given;
    if (attempt(() => key.idOfGiven(given)) !== undefined) return given;
    if (key.composite && key.hasParts(given)) return given;
    const [name, ...others] = Object.keys(given);
    const isField = !key.composite && others.length === 0 && name === key.fields[0];
    return isField ? Object.values(given)[0] : this.cacheKeyFn(given);
  }

  private idOf(given: unknown): Id | undefined {
    return this.key.idOfGiven(this.valueOf(given));
  }

  private idIfValid(value: unknown): Id | undefined {
    return attempt(() => this.idOf(value));
  }
}

function clearOf(key: Key): string {
  return `${key.label}: a loader's clear()`;
}
