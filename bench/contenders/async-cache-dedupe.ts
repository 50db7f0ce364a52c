import { createCache } from 'async-cache-dedupe';
import type { Batch } from '../blog/source.js';
import { CAPACITY, type MakeContender, TTL_MS } from './contender.js';
import { batched, type Lookup, sharedPeer } from './peer.js';

const TTL_SECONDS = TTL_MS / 1000;

export const asyncCacheDedupe: MakeContender = (source) => sharedPeer(source, lookup);

/** It has no synchronous read. `String` spares each key a pass through JSON. */
function lookup<Row>(batch: Batch<Row>): Lookup<Row> {
  const cache = createCache({
    ttl: TTL_SECONDS,
    storage: { type: 'memory', options: { size: CAPACITY } },
  }).define('row', { serialize: String }, batched(batch));
  return {
    read: (key) => cache.row(key),
    // `set` takes the storage's key, which begins with the function's name.
    prime: (key, row) => cache.set('row', `row~${key}`, row, TTL_SECONDS),
    forget: (key) => cache.clear('row', key),
  };
}
