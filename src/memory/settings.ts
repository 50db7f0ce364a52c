import type { Clock } from '../common/clock.js';
import type { Key } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';
import type { Eviction } from '../store/eviction.js';
import type { PerRequest } from './per-request.js';

/** The options that memory needs, checked, with durations in milliseconds. */
export interface MemorySettings extends Clock {
  readonly name: string;
  readonly keys: Keys;
  readonly ttlOf: (entity: object) => number;
  /** An empty list or a summary has no entity to ask for its ttl. */
  readonly emptyListTtl: number;
  readonly missingTtl: number;
  readonly renewOnAccess: boolean;
  readonly maxEntries: number;
  /** Undefined for a cache that keeps to the process's share of the heap. */
  readonly maxBytes: number | undefined;
  readonly sizeOf: ((value: unknown) => unknown) | undefined;
  readonly eviction: Eviction;
  readonly freeze: boolean;
  readonly perRequest: PerRequest | undefined;
  readonly isScoped: boolean;
  /** Whether a feed tells of every commit, perhaps before its own writer does. */
  readonly isFed: boolean;
}

/** How long an answer with so many rows may live, before the rows' own ttls shorten that. */
export function ownTtlOf(settings: MemorySettings, key: Key, rows: number): number {
  if (key.isSummary) return key.ttl ?? settings.emptyListTtl;
  if (rows > 0) return Infinity;
  return key.unique ? settings.missingTtl : settings.emptyListTtl;
}
