import { KeyloaderError } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { Names } from '../keys/names.js';
import type { CacheOptions } from './options.js';

/** The options that need rows, and what to do in their place. */
const NEED_KEYS = {
  tier: "A tier's records cannot say which tables they depend on. Leave it out",
  writer: 'Write with your own code',
  aggregates: 'Put their batch functions in load',
  connections: 'Put their batch functions in load',
  missingTtl: 'A null is an answer like any other, and is kept for the ttl. Leave it out',
} satisfies Partial<Record<keyof CacheOptions, string>>;

/** The names of a cache with no keys. Throws for an option that such a cache cannot honour. */
export function parseNames(options: CacheOptions): Names {
  const { name, load = {}, ttl } = options;
  const refusal = (what: string, fix: string): KeyloaderError =>
    new KeyloaderError(
      'BAD_CONFIG',
      `${name}: a cache with no keys cannot have ${what}. ${fix}, or declare keys, such as keys: { id: true }.`,
    );
  for (const [option, fix] of Object.entries(NEED_KEYS)) {
    const given = options[option as keyof typeof NEED_KEYS];
    if (given !== undefined && given !== false) throw refusal(option, fix);
  }
  if (typeof ttl === 'function') throw refusal('a function as ttl', 'Give a duration');
  if (!isPlainObject(load))
    throw refusal('a load that has no names', 'Give load: { someName: batchFunction }');
  return new Names(name, Object.keys(load));
}
