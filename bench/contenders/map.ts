import type { Batch } from '../blog/source.js';
import type { MakeContender } from './contender.js';
import { batched, type Key, type Lookup, sharedPeer } from './peer.js';

/** The limit: no bound, no expiry, no recency. */
export const map: MakeContender = (source) => sharedPeer(source, lookup);

function lookup<Row>(batch: Batch<Row>): Lookup<Row> {
  const rows = new Map<Key, Row>();
  const load = batched(batch);
  const miss = async (key: Key): Promise<Row> => {
    const row = await load(key);
    rows.set(key, row);
    return row;
  };
  return {
    read: (key) => rows.get(key) ?? miss(key),
    prime: (key, row) => rows.set(key, row),
    forget: (key) => rows.delete(key),
  };
}
