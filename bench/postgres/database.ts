import { randomBytes } from 'node:crypto';
import { Client } from 'pg';
import { startPostgres } from '../../test/support/postgres.js';
import { postOf, type Sizes, teamOf, userOf } from '../blog/rows.js';
import { range } from '../harness/statistics.js';
import type { Tables } from './source.js';

export interface Database {
  readonly version: string;
  /** Fills a set of tables for one contender, so that no other sees its mutations. */
  addTables(sizes: Sizes): Promise<Tables>;
}

/** Lends a schema of its own, on DATABASE_URL or else on a throwaway server, and then drops it. */
export async function withDatabase<T>(use: (database: Database) => Promise<T>): Promise<T> {
  const { DATABASE_URL } = process.env;
  const server = DATABASE_URL ? { url: DATABASE_URL, stop() {} } : await startPostgres();
  const client = new Client(server.url);
  // A lost connection shows in the next query.
  client.on('error', () => {});
  const schema = `keyloader_bench_${randomBytes(6).toString('hex')}`;
  let sets = 0;
  try {
    await client.connect();
    const { rows } = await client.query<{ server_version: string }>('SHOW server_version');
    await client.query(`CREATE SCHEMA ${schema}`);
    try {
      return await use({
        version: rows[0]?.server_version.split(' ')[0] ?? '',
        async addTables(sizes) {
          const prefix = `${schema}.set${++sets}_`;
          await fill(client, prefix, sizes);
          return { url: server.url, prefix };
        },
      });
    } finally {
      await client.query(`DROP SCHEMA ${schema} CASCADE`);
    }
  } finally {
    await client.end();
    await server.stop();
  }
}

async function fill(client: Client, prefix: string, sizes: Sizes): Promise<void> {
  const create = async (name: string, columns: string, rows: object[]): Promise<void> => {
    const table = prefix + name;
    await client.query(`CREATE TABLE ${table} (id int PRIMARY KEY, ${columns})`);
    await client.query(
      `INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1)`,
      [JSON.stringify(rows)],
    );
    await client.query(`VACUUM ANALYZE ${table}`);
  };
  await create('teams', 'name text', range(sizes.teams, 1).map(teamOf));
  await create(
    'users',
    'login text UNIQUE, email text UNIQUE, name text, "teamId" int, revision int',
    range(sizes.users, 1).map((id) => userOf(id, sizes)),
  );
  await create(
    'posts',
    'title text, "authorId" int',
    range(sizes.posts, 1).map((id) => postOf(id, sizes)),
  );
}
