import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PGlite, types } from '@electric-sql/pglite';
import type { Queryable } from 'keyloader/postgres';
import { Pool } from 'pg';
import { startupError } from './config.js';

export interface Database {
  query<Row>(sql: string, params?: unknown[]): Promise<Row[]>;
  close(): Promise<void>;
}

export interface OpenDatabase extends Database {
  /** The pg pool, or PGlite. */
  readonly driver: Queryable;
}

/** PostgreSQL at `url`, or else an embedded one in memory. Both run the same SQL. */
export async function openDatabase(url: string | undefined): Promise<OpenDatabase> {
  const db = url === undefined ? embedded() : remote(url);
  try {
    await db.query(readFileSync(join(__dirname, 'setup.sql'), 'utf8'));
    return db;
  } catch (cause) {
    await db.close();
    const fix = 'Check DATABASE_URL, or unset it to use the embedded database.';
    throw startupError('Cannot set up the database', cause, fix);
  }
}

/** The same database, which tells `log` of each query. */
export function logged(db: Database, log: (line: string) => void): Database {
  return {
    query(sql, params = []) {
      log(`${sql.replace(/\s+/g, ' ').trim()} -- ${JSON.stringify(params)}`);
      return db.query(sql, params);
    },
    close: () => db.close(),
  };
}

function embedded(): OpenDatabase {
  // Gives bigint columns as strings, as pg does.
  const pglite = new PGlite({ parsers: { [types.INT8]: String } });
  return {
    driver: pglite,
    query: async <Row>(sql: string, params?: unknown[]) =>
      (await pglite.query<Row>(sql, params)).rows,
    close: () => pglite.close(),
  };
}

function remote(url: string): OpenDatabase {
  const pool = new Pool({ connectionString: url, connectionTimeoutMillis: 5000 });
  // Without a listener, losing an idle connection would end the process.
  pool.on('error', (error) => console.error(`PostgreSQL: ${error.message}`));
  return {
    driver: pool,
    query: async (sql, params) => (await pool.query(sql, params)).rows,
    close: () => pool.end(),
  };
}
