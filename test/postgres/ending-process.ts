// Prints a hit, and closes nothing. Its idle connections never time out.
import { createCache } from 'keyloader';
import { postgresFeed } from 'keyloader/postgres';
import { Pool } from 'pg';

const db = new Pool({ connectionString: process.argv[2], idleTimeoutMillis: 0 });
const feed = postgresFeed({ db });
const reviews = createCache({
  name: 'Review',
  keys: { id: true },
  scope: 'global',
  load: async (ids) => (await db.query('SELECT * FROM reviews WHERE id = ANY($1)', [ids])).rows,
  feed: feed.table('reviews'),
});

async function main() {
  await feed.install();
  await feed.ready();
  await reviews.get('id', 1);
  // That was the application's only connection.
  (await db.connect()).release(true);
  const { stars } = await reviews.get('id', 1);
  process.stdout.write(JSON.stringify({ stars, hits: reviews.stats().hits }));
}

main();
