import DataLoader from 'dataloader';
import { LRUCache } from 'lru-cache';
import type { Batch } from '../blog/source.js';
import { CAPACITY, type MakeContender, TTL_MS } from './contender.js';
import { type Key, type Lookup, lookupsOf, peerSchema, sharedPeer } from './peer.js';

/** It primes only the id: no request reads by login or email after it has read by id. */
export const perRequest: MakeContender = (source) => ({
  schema: peerSchema(source),
  context: () => lookupsOf(source, ownLookup, ['id']),
});

export const shared: MakeContender = (source) => sharedPeer(source, sharedLookup);

/** Priming saves queries, but can put back a row that a mutation has just cleared. */
export const sharedUnprimed: MakeContender = (source) => sharedPeer(source, sharedLookup, []);

function ownLookup<Row>(batch: Batch<Row>): Lookup<Row> {
  return lookupOn(new DataLoader(batch));
}

function sharedLookup<Row>(batch: Batch<Row>): Lookup<Row> {
  return lookupOn(onLru(batch));
}

export function onLru<Row>(batch: Batch<Row>): DataLoader<Key, Row> {
  const cacheMap = new LRUCache<Key, Promise<Row>>({ max: CAPACITY, ttl: TTL_MS });
  return new DataLoader(batch, { cacheMap });
}

function lookupOn<Row>(loader: DataLoader<Key, Row>): Lookup<Row> {
  return {
    read: (key) => loader.load(key),
    prime: (key, row) => loader.prime(key, row),
    forget: (key) => loader.clear(key),
  };
}
