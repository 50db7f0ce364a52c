import { Client } from 'pg';
import { createWrites } from '../../examples/blog/writes.js';
import type { Request, WriteName } from './operations.js';

/** One write in so many is the outsider's. */
export const OUTSIDE_EVERY = 5;

/** Makes some of the workload's writes in plain SQL, of which the server under test is not told. */
export async function connectOutsider(databaseUrl: string) {
  // A lost connection shows in the next query.
  const client = new Client(databaseUrl).on('error', () => {});
  await client.connect();
  const db = {
    query: async (text: string, values?: unknown[]) => (await client.query(text, values)).rows,
    close: () => client.end(),
  };
  const writes = createWrites(db);
  let seen = 0;
  return {
    close: db.close,
    divert({ name, variables, viewerId, inOrder }: Request): Promise<string> | undefined {
      if (!inOrder || ++seen % OUTSIDE_EVERY !== 0) return undefined;
      const viewer = { viewerId: viewerId?.toString() ?? null };
      return writes[name as WriteName](null, variables as never, viewer).then((row) =>
        JSON.stringify({ data: { done: row !== undefined } }),
      );
    },
  };
}
