import type { Batch } from '../blog/source.js';
import { CAPACITY, type MakeContender, TTL_MS } from './contender.js';
import { batched, type Lookup, sharedPeer } from './peer.js';

/** It has no synchronous read. Its memory layer holds rows as they are. */
export const bentocache: MakeContender = async (source) => {
  const { BentoCache, bentostore } = await import('bentocache');
  const { memoryDriver } = await import('bentocache/drivers/memory');

  return sharedPeer(source, <Row>(batch: Batch<Row>): Lookup<Row> => {
    const memory = bentostore().useL1Layer(memoryDriver({ maxItems: CAPACITY, serialize: false }));
    const cache = new BentoCache({ default: 'memory', stores: { memory }, ttl: TTL_MS }).use();
    const load = batched(batch);
    return {
      read: (key) => cache.getOrSet({ key: String(key), factory: () => load(key) }),
      prime: (key, row) => cache.set({ key: String(key), value: row }),
      forget: (key) => cache.delete({ key: String(key) }),
    };
  });
};
