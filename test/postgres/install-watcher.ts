import { fedCache, quietFeed } from './databases.js';

/** A process that has installed. It caches a shop with the count of a table that it only watches. */
export async function watcherOf(db, table) {
  const feed = quietFeed(db);
  feed.watch(table);
  const text = `SELECT id, (SELECT count(*)::int FROM ${table}) AS count FROM shops WHERE id = ANY($1)`;
  const { cache, errors } = fedCache({
    name: 'Shop',
    keys: { id: true },
    load: async (ids) => (await db.query(text, [ids])).rows,
    feed: feed.table('shops'),
  });
  await feed.install();
  await feed.ready();
  /** Fails unless the answer is then in memory, where the next change has to find it. */
  const count = async () => {
    await cache.get('id', 1);
    return cache.peek('id', 1).count;
  };
  return { feed, count, errors };
}

/** Each of the feed's triggers on a table, by the end of its name, and how it is enabled. */
export async function triggersOn(db, table) {
  const text = `SELECT concat(substr(tgname, 28), ' ', tgenabled) AS trigger FROM pg_trigger
    WHERE tgrelid = $1::regclass AND tgname ~ '^keyloader' ORDER BY tgname`;
  return (await db.query(text, [table])).rows.map(({ trigger }) => trigger);
}
