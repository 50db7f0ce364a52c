import { createCache } from 'keyloader';
import type { PostgresFeed } from 'keyloader/postgres';
import { Pool } from 'pg';
import { startPostgres } from '../../test/support/postgres.js';
import { range } from '../harness/statistics.js';
import type { Run } from '../harness/suite.js';

export interface Item {
  id: number;
  slug: string;
  group_id: number;
  revision: number;
}

export interface Server {
  readonly url: string;
  readonly version: string;
  /** Of one connection, which stays open. */
  readonly pool: Pool;
}

export const PARTITIONS = 4;

/** Lends a throwaway PostgreSQL, and stops the suite's processes before it goes. */
export async function withServer<T>(run: Run, use: (server: Server) => Promise<T>): Promise<T> {
  const { url, stop } = await startPostgres();
  const pool = connect(url);
  try {
    const { rows } = await pool.query('SHOW server_version');
    return await use({ url, pool, version: rows[0].server_version.split(' ')[0] });
  } finally {
    await run.children.close();
    await pool.end();
    await stop();
  }
}

export function connect(url: string): Pool {
  // A lost connection shows in the next query.
  return new Pool({ connectionString: url, max: 1, idleTimeoutMillis: 0 }).on('error', () => {});
}

/** Inserts the items with the ids $1 to $2. */
export function insertInto(table: string): string {
  return `INSERT INTO ${table}
    SELECT id, 'item-' || id, id / 10, 0 FROM generate_series($1::int, $2::int) AS id`;
}

/** A table with an index for each key of `itemCache`. */
export async function createItems(pool: Pool, table: string, rows: number, partitioned = false) {
  const partitions = range(partitioned ? PARTITIONS : 0).map(
    (at) => `CREATE TABLE ${table}_${at} PARTITION OF ${table}
      FOR VALUES WITH (MODULUS ${PARTITIONS}, REMAINDER ${at});`,
  );
  await pool.query(`
    CREATE TABLE ${table} (id int PRIMARY KEY, slug text, group_id int, revision int)
      ${partitioned ? 'PARTITION BY HASH (id)' : ''};
    ${partitions.join('\n')}
    CREATE INDEX ON ${table} (slug);
    CREATE INDEX ON ${table} (group_id)`);
  await pool.query(insertInto(table), [1, rows]);
  await pool.query(`VACUUM ANALYZE ${table}`);
}

export function itemCache(pool: Pool, feed: PostgresFeed | undefined, table: string) {
  const byId = async (ids: readonly unknown[]) =>
    (await pool.query<Item>(`SELECT * FROM ${table} WHERE id = ANY($1)`, [ids])).rows;
  return createCache<Item, { id: true; slug: true; group_id: { unique: false } }>({
    name: table,
    keys: { id: true, slug: true, group_id: { unique: false } },
    scope: 'global',
    ttl: '1h',
    load: { id: byId },
    feed: feed?.table(table),
  });
}
