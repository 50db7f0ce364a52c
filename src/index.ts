// biome-ignore-all assist/source/organizeImports: the API report lists the names in this order
export { createCache } from './cache/create-cache.js';
export type { EntityCache } from './cache/entity-cache.js';
export type { AnswerCache, AnswerCacheOptions } from './cache/answer-cache.js';
export { type KeyValueStore, keyValueTier } from './tier/key-value.js';
export type { TierOptions } from './tier/options.js';
export type { Tier } from './tier/tier.js';
export type { BatchCall, BatchFunction } from './load/types.js';
export type { CacheOptions, WriteReport } from './cache/options.js';
export type { CacheStats, NameStats } from './memory/stats.js';
export type { ChangeEvent } from './memory/events.js';
export type { ReadOptions, RefreshOptions } from './load/types.js';
export type { WriteBehindOptions, WriteCall, Writer } from './write/types.js';
export type { Duration } from './common/duration.js';
export { KeyloaderError, type KeyloaderErrorCode } from './common/errors.js';
export type { KeyDeclarations, KeyOptions, KeyValue } from './keys/types.js';
export { type AnswerLoaders, createLoaders, type Loaders } from './loader/create-loaders.js';
export { IndexedStore } from './store/indexed-store.js';
export type { IndexedStoreOptions, RemovalCause, RowCodec } from './store/types.js';
export type { AuditOptions } from './load/types.js';
export type { FeedTable } from './cache/feed.js';
export type { Connection, GroupAnswerOptions } from './cache/summary-types.js';
// What the compiler may have to name when it writes a user's declarations.
export type { AnswerLoads } from './cache/answer-cache.js';
export type { KeyName, ResultOfKey, UniqueKeyName, ValueOfKey } from './keys/types.js';
export type { Returned } from './cache/result-types.js';
export type { ListLoader } from './loader/create-loaders.js';
export type { WithSummaries } from './cache/summary-types.js';
