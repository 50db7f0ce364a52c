import { isDeepStrictEqual } from 'node:util';
import type { GraphQLSchema } from 'graphql';
import { createCache } from '../cache/create-cache.js';
import type { Engine } from '../cache/engine.js';
import { type EntityCache, engineOf } from '../cache/entity-cache.js';
import type { CacheOptions } from '../cache/options.js';
import { KeyloaderError, toError } from '../common/errors.js';
import { ensure } from '../common/objects.js';
import { show, suggest } from '../common/options.js';
import { createLoaders } from '../loader/create-loaders.js';
import type { Tally } from '../memory/stats.js';
import { planEdits } from './apply.js';
import type { Guarding } from './guard.js';
import { KeyReader, type Sender } from './key-reader.js';
import type { SchemaSettings } from './options.js';
import type { Owner } from './owner.js';
import { RequestLoaders } from './request-loaders.js';
import { declareTypes } from './schema/cached-types.js';
import { mergeOptions } from './schema/declarations.js';
import { Problems } from './schema/problems.js';

const APPLY_FIRST = 'Call cache.apply(schema), or wait for server.start(), first.';

/** The inside of a schema cache: the cache of each type, and how they get into a schema. */
export class SchemaEngine {
  readonly caches = new Map<string, EntityCache>();
  readonly loaders: RequestLoaders;
  /** Told of each cache as it is made. */
  readonly watchers = new Set<(cache: EntityCache, type: string) => void>();
  readonly owner: Owner;
  private readonly optionsInUse = new Map<string, CacheOptions>();
  private readonly readers = new Map<string, KeyReader>();
  private readonly fed: Engine[] = [];
  private tallies: WeakMap<object, Tally> | undefined;
  private applied = false;
  private closing: Promise<void> | undefined;

  constructor(private readonly settings: SchemaSettings) {
    const { signalOf, afterCommit } = settings;
    this.owner = {
      signature: Symbol('keyloader'),
      afterCommit,
      cacheOf: (type) => this.cacheOf(type),
      readersOf: (type) => (by, sender) => this.readerOf(type, by, sender),
      fedEngines: () => this.fed,
    };
    this.loaders = new RequestLoaders((type, context) =>
      createLoaders(this.cacheOf(type), { context, signal: signalOf?.(context) }),
    );
    for (const type of settings.types.keys()) this.loaders.addType(type);
  }

  /** Fields that this cache has been applied to, wrapped since or not, only get the guard. */
  applyInPlace(schema: GraphQLSchema, guarding: Guarding): void {
    this.checkOpen();
    const problems = new Problems();
    const { declared, options } = declareTypes(schema, this.settings, problems);
    for (const [type, wanted] of options) {
      if (isDeepStrictEqual(this.optionsInUse.get(type) ?? wanted, wanted)) continue;
      problems.add(
        type,
        'its cache is already in use, with other keys or options than this schema declares. ' +
          (this.applied
            ? 'Give each schema its own createSchemaCache().'
            : `It was made from code alone, by an early cache.type("${type}"). ${APPLY_FIRST}`),
      );
    }
    const edits = planEdits(schema, declared, this.owner, guarding, problems);
    problems.throwIfAny();

    for (const [type, wanted] of options) if (!this.caches.has(type)) this.create(type, wanted);
    for (const edit of edits) edit();
    this.applied = true;
  }

  cacheOf(type: string): EntityCache {
    return this.caches.get(type) ?? this.createEarly(type);
  }

  /** Starts to count the work that is done with this context. */
  tally(context: object): Tally {
    if (this.tallies === undefined) {
      this.tallies = new WeakMap();
      for (const type of this.caches.keys()) this.engineOf(type).memory.stats.tallyIn(this.tallies);
    }
    const tally = { hits: 0, misses: 0, loads: 0 };
    this.tallies.set(context, tally);
    return tally;
  }

  close(): Promise<void> {
    this.closing ??= this.closeOnce();
    return this.closing;
  }

  private async closeOnce(): Promise<void> {
    const types = [...this.caches.keys()];
    // All flush before any closes, since one type's writer may read or invalidate another type.
    const failures = [
      ...(await failuresOf(types, (type) => this.engineOf(type).persistence?.flush())),
      ...(await failuresOf(types, (type) => this.cacheOf(type).close())),
    ];
    if (failures.length === 1) throw failures[0];
    if (failures.length === 0) return;
    const message = failures.map((failure) => toError(failure).message).join('\n');
    throw new KeyloaderError('WRITE_FAILED', message, { cause: new AggregateError(failures) });
  }

  /** Before there is a schema, only a type whose keys are given in code can be had. */
  private createEarly(type: string): EntityCache {
    const { types, defaults } = this.settings;
    const inCode = types.get(type);
    if (!this.applied && inCode?.keys !== undefined) {
      this.checkOpen();
      return this.create(type, mergeOptions(type, defaults, {}, inCode));
    }
    const known = [...this.caches.keys()];
    const fix = known.length > 0 ? suggest(String(type), known) : 'Give it a @cacheKey.';
    throw new KeyloaderError(
      'BAD_CONFIG',
      this.applied
        ? `The schema has no cached type ${show(type)}. ${fix}`
        : `The keys of ${show(type)} are not known until the cache has seen the schema. ${APPLY_FIRST}`,
    );
  }

  private create(type: string, options: CacheOptions): EntityCache {
    const cache = createCache(options);
    this.caches.set(type, cache);
    this.optionsInUse.set(type, options);
    this.engineOf(type).memory.stats.tallyIn(this.tallies);
    if (this.engineOf(type).settings.isFed) this.fed.push(this.engineOf(type));
    this.loaders.addType(type);
    for (const watcher of this.watchers) watcher(cache, type);
    return cache;
  }

  /** Fields share one, so that what it gathers for a key stays in the order of the query. */
  private readerOf(type: string, by: string, sender: Sender): KeyReader {
    const create = () => new KeyReader(this.engineOf(type), by, sender, this.settings.signalOf);
    return ensure(this.readers, `${sender} ${type}.${by}`, create);
  }

  private engineOf(type: string): Engine {
    return engineOf(this.cacheOf(type)) as Engine;
  }

  private checkOpen(): void {
    if (this.closing === undefined) return;
    throw new KeyloaderError(
      'CLOSED',
      'The schema cache is closed, as it is once its server has stopped. Create a new one.',
    );
  }
}

async function failuresOf(types: string[], task: (type: string) => unknown): Promise<unknown[]> {
  const outcomes = await Promise.allSettled(types.map(async (type) => task(type)));
  return outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason] : []));
}
