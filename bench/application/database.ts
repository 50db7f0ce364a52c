import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'pg';
import { startPostgres } from '../../test/support/postgres.js';
import { ROOT } from '../harness/bundle.js';
import { checkEqual } from '../harness/check.js';
import { type History, TABLES } from './history.js';

export interface Databases {
  readonly version: string;
  /** The URL of a new database in the history's first state, so that no contender sees another. */
  add(): Promise<string>;
}

export function exampleFile(name: string): string {
  return readFileSync(join(ROOT, 'examples', 'blog', name), 'utf8');
}

/** The example's SQL names its schema, so this takes whole databases on a throwaway server. */
export async function withDatabases<T>(
  history: History,
  use: (databases: Databases) => Promise<T>,
): Promise<T> {
  const server = await startPostgres();
  const urlOf = (name: string) => server.url.replace(/postgres$/, name);
  const run = (sql: string) => connected(server.url, (client) => client.query(sql));
  let copies = 0;
  try {
    await run('CREATE DATABASE seed');
    await connected(urlOf('seed'), (client) => fill(client, history));
    return await use({
      version: (await run('SHOW server_version')).rows[0].server_version.split(' ')[0],
      async add() {
        const name = `copy_${++copies}`;
        await run(`CREATE DATABASE ${name} TEMPLATE seed`);
        return urlOf(name);
      },
    });
  } finally {
    await server.stop();
  }
}

/** Answers are judged by the history, so it has to be that of the database. */
export function checkDatabase(url: string, history: History, version: number): Promise<void> {
  const asText = (rows: object[]) => rows.map((row) => JSON.stringify(row)).sort();
  return connected(url, async (client) => {
    for (const table of TABLES) {
      const { rows } = await client.query(
        `SELECT to_json(t) AS row FROM keyloader_blog.${table} t`,
      );
      const stored = asText(rows.map(({ row }) => row));
      checkEqual(`the table ${table}`, stored, asText(history.all(table, version)));
    }
  });
}

async function fill(client: Client, history: History): Promise<void> {
  await client.query(exampleFile('setup.sql'));
  await client.query(`TRUNCATE ${TABLES.map((table) => `keyloader_blog.${table}`)} CASCADE`);
  for (const name of TABLES) {
    const [table, rows] = [`keyloader_blog.${name}`, history.all(name, 0)];
    await client.query(
      `INSERT INTO ${table} OVERRIDING SYSTEM VALUE
       SELECT * FROM json_populate_recordset(NULL::${table}, $1)`,
      [JSON.stringify(rows)],
    );
    if (rows.some((row) => 'id' in row)) {
      await client.query(`SELECT setval(pg_get_serial_sequence($1, 'id'), $2)`, [
        table,
        rows.length,
      ]);
    }
  }
  await client.query('VACUUM ANALYZE');
}

async function connected<T>(url: string, use: (client: Client) => Promise<T>): Promise<T> {
  const client = new Client(url);
  await client.connect();
  return use(client).finally(() => client.end());
}
