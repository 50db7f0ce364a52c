import type { Engine } from '../cache/engine.js';
import { engineOf } from '../cache/entity-cache.js';
import { attempt } from '../common/errors.js';
import { badOption } from '../common/options.js';
import { ignore } from '../common/promises.js';
import type { Id } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import { LoaderKey } from '../load/source.js';
import type { BatchFunction, ReadOptions } from '../load/types.js';
import { checkReadOptions, type LoaderView, READ_OPTIONS } from '../load/view.js';
import type { Answer } from '../memory/entries.js';

interface LoaderOptions {
  readonly maxBatchSize: number;
  readonly cacheKeyFn: ((key: unknown) => unknown) | undefined;
  readonly schedules: boolean;
}

/** A DataLoader's way to one key of a cache. */
export class SharedKey {
  private readonly engine: Engine;
  private readonly key: Key;
  private readonly read: ReadOptions;
  private readonly cacheKeyFn: ((key: unknown) => unknown) | undefined;
  /** Whether the loader decides by itself when its batches go. */
  private readonly schedules: boolean;
  private loader: LoaderView;

  /** Without `batch`, misses go to the cache's own batch function. */
  constructor(
    shared: ReadOptions & { cache: unknown; by: string },
    batch: BatchFunction<object> | undefined,
    { maxBatchSize, cacheKeyFn, schedules }: LoaderOptions,
  ) {
    checkReadOptions('DataLoader: shared', shared, ['cache', 'by', ...READ_OPTIONS]);
    const { cache, by, ...read } = shared;
    const engine = engineOf(cache);
    if (engine === undefined) {
      throw badOption('DataLoader: shared.cache', 'what createCache() returns', cache);
    }
    this.engine = engine;
    this.key = engine.settings.keys.get(by);
    this.read = read;
    this.cacheKeyFn = cacheKeyFn;
    this.schedules = schedules && batch !== undefined;
    const source = batch && {
      batch,
      positional: true,
      takesObjects: cacheKeyFn !== undefined,
      maxBatchSize: Math.min(maxBatchSize, engine.settings.maxBatchSize),
    };
    this.loader = { source, clearedAt: undefined };
  }

  /**
   * Resolves when every value has its answer, so that a tick's hits and misses resolve together.
   * It never rejects, for DataLoader would then call `clear`, which invalidates. A miss's place
   * holds its settled promise, which DataLoader adopts, whatever that was rejected with.
   */
  async loadAll(values: readonly unknown[], gaveNothing: (at: number) => void): Promise<unknown[]> {
    let answers: unknown[];
    try {
      const asked = this.cacheKeyFn ? values.map((value) => this.asked(value)) : values;
      const view = this.engine.view(this.key, this.read, this.loader);
      answers = this.engine.resolveEach(view, asked);
      if (this.schedules) this.engine.reader.batcher.sendNow(view);
    } catch (error) {
      answers = new Array(values.length).fill(Promise.reject(error));
    }
    const misses: Promise<unknown>[] = [];
    for (const [at, answer] of answers.entries()) {
      if (answer instanceof Promise) {
        const nothing = (): void => gaveNothing(at);
        misses.push(answer.then((row) => row ?? nothing(), nothing));
      } else if (answer === null || answer === undefined) {
        gaveNothing(at);
      }
    }
    if (misses.length > 0) await Promise.all(misses);
    return answers;
  }

  /** A batch function's own `load` may share its batch with others', so it is traced by itself. */
  noteLoad(value: unknown, answer: Promise<unknown>): void {
    const { nested } = this.engine.reader;
    const caller = nested.calls.current;
    if (caller === undefined) return;
    const note = (settled: unknown): void => {
      const view = this.engine.view(this.key, this.read, this.loader);
      const id = this.idOf(value);
      if (id !== undefined) nested.note(caller, view, id, settled as Answer);
    };
    answer.then(note).catch(ignore);
  }

  /** The same for all spellings of a value. A bad value stands for itself, and fails on loading. */
  identify(value: unknown): unknown {
    return this.idIfValid(value) ?? value;
  }

  /** `cacheKey` is what the loader's `cacheKeyFn` makes of the value, and may be a row's spelling. */
  invalidate(value: unknown, cacheKey: unknown): void {
    const { engine, key } = this;
    // `clear` has no promise to give, so a tier's failure is a background one.
    engine
      .invalidateBy(`${key.label}: a loader's clear()`, () => [
        key,
        this.idOf(value),
        cacheKey === undefined ? undefined : this.idIfValid(cacheKey),
      ])
      .catch((error: unknown) => engine.memory.events.error(error));
  }

  forgetEarlierLoads(): void {
    this.loader = { ...this.loader, clearedAt: this.engine.memory.journal.tick() };
  }

  private asked(given: unknown): unknown {
    const value = this.valueOf(given);
    return value === given ? given : new LoaderKey(given as object, value);
  }

  /** With a `cacheKeyFn`, an object that is no key value stands for its one field, or for its cache key. */
  private valueOf(given: unknown): unknown {
    const key = this.key;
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
