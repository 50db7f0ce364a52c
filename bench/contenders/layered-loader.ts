import { Loader } from 'layered-loader';
import type { Batch } from '../blog/source.js';
import { CAPACITY, type MakeContender, TTL_MS } from './contender.js';
import { batched, type Key, type Lookup, sharedPeer } from './peer.js';

export const layeredLoader: MakeContender = (source) => sharedPeer(source, lookup);

/** Its own `getMany` shares no loads and keeps no order, so misses are batched below it. */
function lookup<Row>(batch: Batch<Row>): Lookup<Row> {
  const loader = new Loader<Row, Key>({
    // Its README recommends this store for keys that are not strings, which its types leave out.
    inMemoryCache: { cacheType: 'lru-object', maxItems: CAPACITY, ttlInMsecs: TTL_MS },
    cacheKeyFromLoadParamsResolver: (key) => key as string,
    dataSourceGetOneFn: batched(batch),
  });
  return {
    read: (key) => loader.getInMemoryOnly(key) ?? (loader.getAsyncOnly(key) as Promise<Row>),
    prime: (key, row) => loader.forceSetValue(key as string, row),
    forget: (key) => loader.invalidateCacheFor(key as string),
  };
}
