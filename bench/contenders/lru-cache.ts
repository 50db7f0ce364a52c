import { LRUCache } from 'lru-cache';
import type { Batch } from '../blog/source.js';
import { CAPACITY, type MakeContender, TTL_MS } from './contender.js';
import { batched, type Key, type Lookup, sharedPeer } from './peer.js';

export const lruCache: MakeContender = (source) => sharedPeer(source, lookup);

function lookup<Row extends object>(batch: Batch<Row>): Lookup<Row> {
  const cache = new LRUCache<Key, Row>({ max: CAPACITY, ttl: TTL_MS });
  const load = batched(batch);
  // Shares loads as `fetch` would, without its AbortController for each key.
  const inFlight = new Map<Key, Promise<Row>>();
  const miss = (key: Key): Promise<Row> => {
    const flight = load(key).then((row) => {
      if (inFlight.get(key) !== flight) return row;
      inFlight.delete(key);
      cache.set(key, row);
      return row;
    });
    inFlight.set(key, flight);
    return flight;
  };
  return {
    read: (key) => cache.get(key) ?? inFlight.get(key) ?? miss(key),
    prime: (key, row) => cache.set(key, row),
    forget: (key) => {
      cache.delete(key);
      inFlight.delete(key);
    },
  };
}
