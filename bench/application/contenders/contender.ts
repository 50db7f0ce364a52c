import { type DocumentNode, parse } from 'graphql';
import { cacheTypeDefs } from 'keyloader/graphql';
import { Pool } from 'pg';
import type { Database } from '../../../examples/blog/database.js';
import { createWrites, type Writes } from '../../../examples/blog/writes.js';
import { statementsSent } from '../../harness/statements.js';
import type { ServerName } from '../servers/index.js';

export interface Params {
  readonly server: ServerName;
  readonly databaseUrl: string;
  /** The text of the example's schema. */
  readonly sdl: string;
  /** For the limit: whether each request first waits to hear of the database's latest commits. */
  readonly syncs?: boolean;
}

/** What the process has used so far. */
export interface Usage {
  /** Statements sent by batch functions. */
  readonly loads: number;
  /** All that are neither those nor a mutation's: polls, lookups, prunes and a connection's probes. */
  readonly polls: number;
  /** Of all threads, so that the collector's work counts. */
  readonly processorMicros: number;
}

/** What every contender is built from: the example's schema and its SQL. */
export interface Blog {
  readonly typeDefs: DocumentNode[];
  /** For the batch functions. It counts their statements. */
  readonly db: Database;
  readonly pool: Pool;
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
  const sent = { loads: 0, writes: 0 };
  const counting = (kind: keyof typeof sent): Database => ({
    ...db,
    query(text, values) {
      sent[kind]++;
      return db.query(text, values);
    },
  });
  return {
    typeDefs: [cacheTypeDefs, parse(sdl)],
    db: counting('loads'),
    pool,
    writes: createWrites(counting('writes')),
    usage() {
      const { user, system } = process.cpuUsage();
      const { loads, writes } = sent;
      return { loads, polls: statementsSent() - loads - writes, processorMicros: user + system };
    },
  };
}
