import type { Engine } from '../cache/engine.js';
import type { EntityCache } from '../cache/entity-cache.js';
import type { ReaderOf } from './key-reader.js';
import type { Problems } from './schema/problems.js';
import type { Field } from './schema/site.js';
import type { SchemaCacheOptions } from './types.js';

/** What resolvers need of their schema cache. */
export interface Owner {
  /** Stands in the cache's fields' `extensions`, which schema transforms keep. */
  readonly signature: symbol;
  readonly afterCommit: SchemaCacheOptions['afterCommit'];
  cacheOf(type: string): EntityCache;
  readersOf(type: string): ReaderOf;
  /** Those of the types that have a feed. */
  fedEngines(): readonly Engine[];
}

/** One change to a schema, made only once all of it has been checked. */
export type Edit = () => void;

/** Whether a cache is behind the field's directive already. Another cache there is a mistake. */
export function isApplied(
  field: Field,
  coordinate: string,
  owner: Owner,
  problems: Problems,
): boolean {
  const signature = field.extensions?.keyloader;
  if (signature === undefined || field.resolve === undefined) return false;
  if (signature !== owner.signature) {
    problems.add(
      coordinate,
      'another schema cache has been applied to this field. Start from a schema that has none: ' +
        'cache.apply() leaves its argument so, while the Apollo plugin changes it in place.',
    );
  }
  return true;
}

/** A copy of a schema shares the original's `extensions` objects, so they are never changed. */
export function sign(field: Field, owner: Owner): void {
  field.extensions = { ...field.extensions, keyloader: owner.signature };
}
