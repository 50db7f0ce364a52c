import { attempt, KeyloaderError, kindOf, toError } from '../common/errors.js';
import { badOption } from '../common/options.js';
import { isId, type Key } from '../keys/key.js';
import type {
  KeyDeclarations,
  KeyName,
  ResultOfKey,
  UniqueKeyName,
  ValueOfKey,
} from '../keys/types.js';
import { together } from '../load/flight.js';
import type { ReadOptions } from '../load/types.js';
import { checkReadOptions, type View } from '../load/view.js';
import type { ChangeEvent } from '../memory/events.js';
import { checkCanShare } from '../memory/freeze.js';
import type { Mark } from '../memory/marks.js';
import type { Memory } from '../memory/memory.js';
import { OwnReports } from '../memory/own-reports.js';
import type { CacheStats } from '../memory/stats.js';
import type { Persistence } from '../write/persistence.js';
import type { Engine } from './engine.js';
import type { WriteReport } from './options.js';
import type { Returned } from './result-types.js';
import { idsBefore, REPORT_OPTIONS } from './write-report.js';

const NO_OPTIONS: ReadOptions<never> = Object.freeze({});
const engines = new WeakMap<object, Engine>();

/** @internal The inside of a cache, or undefined if the value is none. */
export function engineOf(cache: unknown): Engine | undefined {
  return engines.get(cache as object);
}

/** The cache of one type of entity, shared by all requests. `createCache` makes one. */
export class EntityCache<
  Row extends object = object,
  Keys = KeyDeclarations<Row>,
  Context = unknown,
> {
  /** The type's name, as errors and metrics have it. */
  readonly name: string;
  readonly #engine: Engine;
  readonly #readLabel: string;

  /** @internal */
  constructor(engine: Engine) {
    this.name = engine.settings.name;
    this.#engine = engine;
    this.#readLabel = `${this.name}: read`;
    engines.set(this, engine);
  }

  /** The entity with a key value, or null; for another name, its list, aggregate or connection. */
  get<By extends KeyName<Keys>, Wanted = unknown>(
    by: By,
    value: ValueOfKey<Row, Keys, By>,
    read?: ReadOptions<Context>,
  ): Promise<Returned<ResultOfKey<Row, Keys, By>, Wanted>> {
    return Promise.resolve(this.resolve<By>(by, value, read));
  }

  /** One result per value, with an `Error` in place of each that failed. */
  async getMany<By extends KeyName<Keys>>(
    by: By,
    values: readonly ValueOfKey<Row, Keys, By>[],
    read?: ReadOptions<Context>,
  ): Promise<(ResultOfKey<Row, Keys, By> | Error)[]> {
    const key = this.#key(by);
    if (!Array.isArray(values)) {
      const message = `${key.label}: getMany takes an array of values, but got ${kindOf(values)}.`;
      throw new KeyloaderError('BAD_KEY', message);
    }
    const results = await together(this.#engine.beginEach(this.#view(key, read), values));
    for (let at = 0; at < results.length; at++) {
      const result = results[at];
      if (result instanceof Promise) results[at] = await result.catch(toError);
    }
    // An abort is the caller's own doing, and no value's failure.
    if (read?.signal?.aborted && results.some((result) => result instanceof Error)) {
      throw read.signal.reason;
    }
    return results as (ResultOfKey<Row, Keys, By> | Error)[];
  }

  /** As `get`, but a hit is no promise, unless it must wait for a feed's poll. Meant for resolvers. */
  resolve<By extends KeyName<Keys>, Wanted = unknown>(
    by: By,
    value: ValueOfKey<Row, Keys, By>,
    read?: ReadOptions<Context>,
  ):
    | Returned<ResultOfKey<Row, Keys, By>, Wanted>
    | Promise<Returned<ResultOfKey<Row, Keys, By>, Wanted>> {
    try {
      const answer = this.#engine.reader.read(this.#view(this.#key(by), read), value);
      return answer as ResultOfKey<Row, Keys, By>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** What is cached (null for a missing marker), or undefined. No load, and no recency. */
  peek<By extends KeyName<Keys>>(
    by: By,
    value: ValueOfKey<Row, Keys, By>,
    read?: ReadOptions<Context>,
  ): ResultOfKey<Row, Keys, By> | undefined {
    const answer = this.#engine.reader.peek(this.#view(this.#key(by), read), value);
    return answer as ResultOfKey<Row, Keys, By> | undefined;
  }

  /** For a row that you have committed: `invalidateEntity`, and then caches it. */
  set(entity: Row, read?: ReadOptions<Context> & WriteReport<Row>): Promise<void> {
    return this.#report('set', entity, ({ settings, commit, invalidator }) => {
      const { keys } = settings;
      const row = keys.keyed(settings.perRequest?.toRow(entity) ?? entity, 'BAD_KEY');
      checkCanShare(settings, entity, 'set() was given');
      const before = idsBefore(this.#readLabel, this.#engine, entity, row.ids, read);
      const view = this.#view(keys.primary, read, REPORT_OPTIONS);
      if (view.sharing !== 'bypass') OwnReports.current?.addWrite(keys, row.ids[0]);
      return view.sharing === 'bypass'
        ? invalidator.written(row.ids, { before, partition: view.partition })
        : commit.set(view, row, { before, isVouchedFor: true });
    });
  }

  /**
   * Drops the entity under all keys, scopes and argument sets, and the lists that hold it. By the
   * name of an aggregate or a connection, it drops that group's answers and no entity.
   *
   * By a secondary key, give the value that the row had before the write. If `args` translate that
   * value, as with a slug for each locale, invalidate each translation, or use the primary key.
   */
  invalidate<By extends KeyName<Keys>>(by: By, value: ValueOfKey<Row, Keys, By>): Promise<void> {
    return this.#engine.invalidateBy(`${this.name}: invalidate()`, () => {
      const key = this.#key(by);
      return [key, key.idOfGiven(value)];
    });
  }

  /** After an insert, update or delete: also drops the markers and the groups' answers that it affects. */
  invalidateEntity(row: Partial<Row>, report?: WriteReport<Row>): Promise<void>;
  /** As a callback of `rows.map(…)`, whose index is ignored. */
  invalidateEntity(row: Partial<Row>): Promise<void>;
  invalidateEntity(row: Partial<Row>, report?: unknown): Promise<void> {
    const { keys } = this.#engine.settings;
    const idsOfRow = () => keys.namingIds(this.#engine.writtenRow(row));
    const ids = attempt(idsOfRow);
    if (ids !== undefined && !isId(ids[0])) {
      const fix = `Include its primary key, ${keys.primary.name}: another value may be one that the write gave it.`;
      return this.#engine.invalidateType(`${this.name}: invalidateEntity()`, fix);
    }
    return this.#report('invalidateEntity', row, ({ invalidator }) => {
      const named = ids ?? idsOfRow();
      const before = idsBefore(
        `${this.name}: invalidateEntity's report`,
        this.#engine,
        row,
        named,
        report,
      );
      if (before !== undefined) OwnReports.current?.addBefore(keys, named[0], before);
      return invalidator.reported(row, named, before);
    });
  }

  /** Drops everything of this type, in every scope. For a write to many rows. */
  invalidateAll(): Promise<void> {
    return this.#engine.invalidate(({ invalidator }) => invalidator.apply([['all']]));
  }

  /** Writes an entity with the `writer`, caches it, and gives it as it was stored. */
  async save(entity: Partial<Row>, read?: ReadOptions<Context>): Promise<Row> {
    const view = this.#view(this.#engine.settings.keys.primary, read);
    const saved = this.#persistence('save').save(view, this.#engine.writtenRow(entity));
    return this.#engine.reader.own(view, saved) as Promise<Row>;
  }

  /** Deletes an entity with the `writer`. */
  async remove<By extends UniqueKeyName<Keys>>(
    by: By,
    value: ValueOfKey<Row, Keys, By>,
    read?: ReadOptions<Context>,
  ): Promise<void> {
    return this.#persistence('remove').remove(this.#view(this.#uniqueKey(by), read), value);
  }

  /** Changes the source's row and saves it, atomically in this process. Null if there is none. */
  async update<By extends UniqueKeyName<Keys>>(
    by: By,
    value: ValueOfKey<Row, Keys, By>,
    change: (entity: Row) => Row | PromiseLike<Row>,
    read?: ReadOptions<Context>,
  ): Promise<Row | null> {
    if (typeof change !== 'function') {
      throw badOption(`${this.name}: update's third argument`, 'a function of the entity', change);
    }
    const view = this.#view(this.#uniqueKey(by), read);
    const { settings, reader } = this.#engine;
    const updated = this.#persistence('update').update(view, value, (row) =>
      settings.perRequest ? settings.perRequest.changed(row, change) : change(row as Row),
    );
    return reader.own(view, updated) as Promise<Row | null>;
  }

  /** Waits for every write so far. Rejects if one has failed for good since the last flush. */
  async flush(): Promise<void> {
    return this.#persistence('flush').flush();
  }

  /** Hears of each entity that enters or leaves memory. Gives a function that unsubscribes. */
  on(event: 'change', listener: (change: ChangeEvent<Row>) => void): () => void;
  /**
   * Hears of the failures that have no caller, such as a refresh's. Without a listener they are
   * process warnings.
   */
  on(event: 'error', listener: (error: Error) => void): () => void;
  on(event: 'change' | 'error', listener: unknown): () => void {
    return this.#engine.memory.events.on(event, listener);
  }

  /** The counts of hits, misses, loads and more, as they are now. */
  stats(): CacheStats {
    const { memory, backlog, feed } = this.#engine;
    return {
      size: memory.contents.size,
      bytes: memory.contents.bytes,
      ...memory.stats.counts,
      pendingWrites: backlog?.size ?? 0,
      feedLag: feed?.lag ?? 0,
    };
  }

  /** Finishes the writes so far, then refuses all calls, fails its loads and frees the memory. */
  close(): Promise<void> {
    return this.#engine.close();
  }

  #key(by: string): Key {
    return this.#engine.settings.keys.get(by);
  }

  #uniqueKey(by: string): Key {
    const key = this.#key(by);
    if (key.unique) return key;
    throw new KeyloaderError(
      'BAD_KEY',
      `${key.label} is not unique, and a write names one entity. Use a unique key.`,
    );
  }

  #view(key: Key, read: ReadOptions<Context> | undefined, known?: string[]): View {
    if (read !== undefined) checkReadOptions(this.#readLabel, read, known);
    return this.#engine.view(key, read ?? NO_OPTIONS);
  }

  /** A write is done however badly it is reported, so before this throws its row goes, or else all do. */
  #report(method: string, row: object, apply: (memory: Memory) => readonly Mark[]): Promise<void> {
    const engine = this.#engine;
    try {
      return engine.invalidate(apply);
    } catch (error) {
      const written = attempt(() => engine.writtenRow(row)) ?? {};
      const ids = engine.settings.keys.all.map((key) => attempt(() => key.idInPartial(written)));
      if (isId(ids[0])) void engine.invalidate(({ invalidator }) => invalidator.written(ids));
      else void engine.invalidateType(`${this.name}: ${method}()`, error);
      throw error;
    }
  }

  #persistence(method: string): Persistence {
    if (this.#engine.persistence !== undefined) return this.#engine.persistence;
    throw new KeyloaderError(
      'BAD_CONFIG',
      `${this.name}: ${method}() needs a writer. Give the cache writer: { save, remove }, ` +
        'or write the row yourself and then call set().',
    );
  }
}
