export { createCache, type EntityCache } from './cache/entity-cache.js';
export { type KeyValueStore, keyValueTier } from './cache/tier/key-value.js';
export type { TierOptions } from './cache/tier/options.js';
export type { Tier } from './cache/tier/tier.js';
export type {
  BatchCall,
  BatchFunction,
  CacheOptions,
  CacheStats,
  ChangeEvent,
  ReadOptions,
  RefreshOptions,
  WriteBehindOptions,
  WriteCall,
  Writer,
} from './cache/types.js';
export type { Duration } from './common/duration.js';
export { KeyloaderError, type KeyloaderErrorCode } from './common/errors.js';
export type { KeyDeclarations, KeyOptions, KeyValue } from './keys/types.js';
export { createLoaders, type Loaders } from './loader/create-loaders.js';
export { IndexedStore } from './store/indexed-store.js';
export type { IndexedStoreOptions, RemovalCause, RowCodec } from './store/types.js';
