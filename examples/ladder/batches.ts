import type DataLoader from 'dataloader';
import { eq, inArray, max } from 'drizzle-orm';
import { db, type Post, posts, seats, teams, type User, users } from './database.js';

type Ids = readonly number[];
type Reader<Value> = Pick<DataLoader<number, Value>, 'load'>;

// Ordinary batch functions, which no step changes.

export async function usersById(ids: Ids): Promise<(User | null)[]> {
  const rows = await db.select().from(users).where(inArray(users.id, ids));
  return ids.map((id) => rows.find((user) => user.id === id) ?? null);
}

export async function postsById(ids: Ids): Promise<(Post | null)[]> {
  const rows = await db.select().from(posts).where(inArray(posts.id, ids));
  return ids.map((id) => rows.find((post) => post.id === id) ?? null);
}

export async function postsByAuthor(ids: Ids): Promise<Post[][]> {
  const rows = await db.select().from(posts).where(inArray(posts.authorId, ids)).orderBy(posts.id);
  return ids.map((id) => rows.filter((post) => post.authorId === id));
}

/** A join over two hops: from a user to their seats, and from those to the teams. */
export async function tiersByUser(ids: Ids): Promise<number[]> {
  const rows = await db
    .select({ id: users.id, tier: max(teams.tier) })
    .from(users)
    .innerJoin(seats, eq(seats.userId, users.id))
    .innerJoin(teams, eq(teams.id, seats.teamId))
    .where(inArray(users.id, ids))
    .groupBy(users.id);
  return ids.map((id) => rows.find((row) => row.id === id)?.tier ?? 0);
}

/** Sends no query: it is worked out from two other loaders. */
export function badgesFrom(user: Reader<User | null>, tier: Reader<number>) {
  async function badgeOf(id: number): Promise<string> {
    const [found, stars] = await Promise.all([user.load(id), tier.load(id)]);
    return `${found?.name} ${'*'.repeat(stars)}`;
  }
  return (ids: Ids) => Promise.all(ids.map(badgeOf));
}
