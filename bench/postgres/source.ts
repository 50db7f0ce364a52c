import { Pool } from 'pg';
import type { User } from '../blog/rows.js';
import type { Batch, Source } from '../blog/source.js';

export interface Tables {
  readonly url: string;
  /** Goes before the name of each table, and holds the schema. */
  readonly prefix: string;
}

/** Counts reads only: every contender makes the same writes. */
export interface Reads {
  queries: number;
  rows: number;
}

/** Nine contenders at once must stay under PostgreSQL's default of 100 connections. */
const CONNECTIONS = 8;

/** One prepared statement per batch, on connections that are opened beforehand. */
export async function sqlSource({ url, prefix }: Tables): Promise<Source & { reads: Reads }> {
  const pool = new Pool({ connectionString: url, max: CONNECTIONS, idleTimeoutMillis: 0 });
  await Promise.all(Array.from({ length: CONNECTIONS }, () => pool.query('SELECT 1')));
  const reads = { queries: 0, rows: 0 };

  const batch = <Row extends object>(table: string, column: keyof Row & string): Batch<Row> => {
    const name = `${table} by ${column}`;
    const text = `SELECT * FROM ${prefix}${table} WHERE ${column} = ANY($1)`;
    return async (values) => {
      const { rows } = await pool.query<Row>({ name, text, values: [values] });
      reads.queries++;
      reads.rows += rows.length;
      const byValue = new Map(rows.map((row) => [String(row[column]), row]));
      return values.map((value) => byValue.get(String(value)) as Row);
    };
  };
  const rename = `UPDATE ${prefix}users
    SET revision = revision + 1, name = 'User ' || id || ' v' || (revision + 1)
    WHERE id = $1 RETURNING *`;

  return {
    reads,
    postsById: batch('posts', 'id'),
    teamsById: batch('teams', 'id'),
    usersById: batch('users', 'id'),
    usersByLogin: batch('users', 'login'),
    usersByEmail: batch('users', 'email'),
    async renameUser(id) {
      const { rows } = await pool.query<User>({ name: 'rename', text: rename, values: [id] });
      return rows[0] as User;
    },
  };
}
