import { PGlite } from '@electric-sql/pglite';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';

export const AUTHORS = 5;
export const POSTS = 15;

export const users = pgTable('users', {
  id: integer().primaryKey(),
  name: text().notNull(),
});
export const teams = pgTable('teams', {
  id: integer().primaryKey(),
  tier: integer().notNull(),
});
export const seats = pgTable('seats', {
  teamId: integer('team_id').notNull(),
  userId: integer('user_id').notNull(),
});
export const posts = pgTable('posts', {
  id: integer().primaryKey(),
  authorId: integer('author_id').notNull(),
  title: text().notNull(),
  likes: integer().notNull(),
});

export type User = typeof users.$inferSelect;
export type Post = typeof posts.$inferSelect;

const NONE = { all: 0, polls: 0, queries: 0, writes: 0 };
let sent = { ...NONE };

/** PostgreSQL in this process's memory. It counts all that it is sent, whoever sends it. */
class CountingClient extends PGlite {
  override query<Row>(...args: Parameters<PGlite['query']>) {
    sent.all++;
    if (args[0].includes('.feed_poll(')) sent.polls++;
    return super.query<Row>(...args);
  }

  override exec(...args: Parameters<PGlite['exec']>) {
    sent.all++;
    return super.exec(...args);
  }
}

export const client: PGlite = new CountingClient();
export const db = drizzle(client, {
  logger: { logQuery: (sql) => void sent[sql.startsWith('select') ? 'queries' : 'writes']++ },
});

/** Since the last call: the ORM's reads, the feed's polls, and all else that the feed has sent. */
export function takeCounts() {
  const { all, polls, queries, writes } = sent;
  sent = { ...NONE };
  return { queries, polls, others: all - polls - queries - writes };
}

export async function resetDatabase(): Promise<void> {
  await client.exec(`
    DROP TABLE IF EXISTS users, teams, seats, posts;
    CREATE TABLE users (id int PRIMARY KEY, name text NOT NULL);
    CREATE TABLE teams (id int PRIMARY KEY, tier int NOT NULL);
    CREATE TABLE seats (team_id int, user_id int, PRIMARY KEY (team_id, user_id));
    CREATE TABLE posts (id int PRIMARY KEY, author_id int NOT NULL, title text NOT NULL, likes int NOT NULL);

    INSERT INTO users SELECT n, 'Author ' || n FROM generate_series(1, ${AUTHORS}) AS n;
    INSERT INTO teams VALUES (1, 1), (2, 2);
    INSERT INTO seats VALUES (1, 1), (1, 2), (2, 2), (2, 3), (2, 4);
    INSERT INTO posts SELECT n, n % ${AUTHORS} + 1, 'Post ' || n, 0 FROM generate_series(1, ${POSTS}) AS n;
  `);
}
