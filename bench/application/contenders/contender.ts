import { type DocumentNode, parse } from 'graphql';
import { cacheTypeDefs } from 'keyloader/graphql';
import type { Queryable } from 'keyloader/postgres';
import { Pool } from 'pg';
import type { Database } from '../../../examples/blog/database.js';
import { createWrites, type Writes } from '../../../examples/blog/writes.js';
import type { ServerName } from '../servers/index.js';

export interface Params {
  readonly server: ServerName;
  readonly databaseUrl: string;
  /** The text of the example's schema. */
  readonly sdl: string;
  /** Whether each request first waits to hear of the database's latest commits. */
  readonly syncs?: boolean;
}

/** What the process has used so far. */
export interface Usage {
  /** Statements sent by batch functions. */
  readonly loads: number;
  /** Statements sent to hear of commits. */
  readonly polls: number;
  /** Of all threads, so that the collector's work counts. */
  readonly processorMicros: number;
}

/** What every contender is built from: the example's schema and its SQL. */
export interface Blog {
  readonly typeDefs: DocumentNode[];
  /** For the batch functions. It counts their statements. */
  readonly db: Database;
  /** For a feed: the pool as it is, which prepares nothing. It counts its statements too. */
  readonly polled: Queryable;
  readonly writes: Writes;
  usage(): Usage;
}

const CONNECTIONS = 8;

/** Statements are prepared, on connections that are opened beforehand. */
export async function openBlog({ databaseUrl, sdl }: Params): Promise<Blog> {
  const pool = new Pool({ connectionString: databaseUrl, max: CONNECTIONS, idleTimeoutMillis: 0 });
  await Promise.all(Array.from({ length: CONNECTIONS }, () => pool.query('SELECT 1')));
  const names = new Map<string, string>();
  const db: Database = {
    async query(text, values = []) {
      if (!names.has(text)) names.set(text, `statement ${names.size}`);
      return (await pool.query({ name: names.get(text), text, values })).rows;
    },
    close: () => pool.end(),
  };
  const sent = { loads: 0, polls: 0 };
  return {
    typeDefs: [cacheTypeDefs, parse(sdl)],
    db: {
      ...db,
      query(text, values) {
        sent.loads++;
        return db.query(text, values);
      },
    },
    polled: {
      query(text, values) {
        sent.polls++;
        return pool.query(text, values);
      },
    },
    writes: createWrites(db),
    usage() {
      const { user, system } = process.cpuUsage();
      return { ...sent, processorMicros: user + system };
    },
  };
}
