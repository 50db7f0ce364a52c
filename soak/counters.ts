import { setTimeout as sleep } from 'node:timers/promises';
import { createCache, type Tier } from 'keyloader';
import type { Database } from '../examples/blog/database.js';
import { LOAD_TIMEOUT } from './faults.js';

interface Counter {
  id: string;
  count: number;
}

const COUNTERS = 20;

/**
 * Increments counters through a write-behind cache, since the example's own mutations never pass
 * through the library. Each server has its own, as the order of writes holds in one process only.
 */
export async function startCounting(db: Database, tier: Tier, onError: (error: Error) => void) {
  const ids = Array.from({ length: COUNTERS }, (_, at) => `${process.pid}-${at}`);
  await db.query('INSERT INTO counters SELECT unnest($1::text[]), 0', [ids]);
  const counters = createCache({
    name: 'Counter',
    keys: { id: true },
    scope: 'global',
    // Too small for them all, so that pending writes are evicted and loaded again.
    maxEntries: COUNTERS / 4,
    loadTimeout: LOAD_TIMEOUT,
    tier,
    load: (wanted) => db.query<Counter>('SELECT * FROM counters WHERE id = ANY($1)', [wanted]),
    writer: {
      save: (rows: Counter[]) =>
        db.query(
          `UPDATE counters SET count = saved.count
           FROM unnest($1::text[], $2::int[]) AS saved (id, count) WHERE counters.id = saved.id
           RETURNING counters.*`,
          [rows.map((row) => row.id), rows.map((row) => row.count)],
        ),
      remove: (gone) => db.query('DELETE FROM counters WHERE id = ANY($1)', [gone]),
      behind: { wait: '50ms', retries: 10 },
    },
  });
  counters.on('error', onError);

  const acknowledged = Object.fromEntries(ids.map((id) => [id, 0]));
  let counting = true;
  const loops = Array.from({ length: 4 }, async () => {
    while (counting) {
      const id = ids[Math.floor(Math.random() * ids.length)] as string;
      try {
        await counters.update('id', id, (counter) => ({ id, count: counter.count + 1 }));
        acknowledged[id] = (acknowledged[id] ?? 0) + 1;
      } catch (error) {
        onError(error as Error);
      }
      await sleep(100);
    }
  });

  /** Flushes, and gives the count that each counter must now have in the database. */
  return async function stop(): Promise<Record<string, number>> {
    counting = false;
    await Promise.all(loops);
    await counters.close().catch(onError);
    return acknowledged;
  };
}
