import { readConfig } from './config.js';
import { logged, openDatabase } from './database.js';
import { createFeed } from './feed.js';
import { connectRedis } from './redis.js';
import { startServer } from './server.js';
import { tour } from './tour.js';

async function main(): Promise<void> {
  const { port, databaseUrl, redisUrl } = readConfig(process.env);

  const db = await openDatabase(databaseUrl);
  // A cache takes a tier or a feed, and not both.
  const redis = redisUrl ? await connectRedis(redisUrl, db) : undefined;
  const feed = redis ? undefined : createFeed(db);

  let queries = 0;
  const loggedDb = logged(db, (sql) => {
    queries++;
    console.log(`  sql: ${sql}`);
  });
  const server = await startServer(loggedDb, port, { tier: redis?.tier }, feed);
  const stopRequested = new Promise((resolve) => {
    process.on('SIGINT', resolve).on('SIGTERM', resolve);
  });

  if (feed) console.log("The feed's own statements, such as polls, are not shown or counted.");
  await tour(server.url, () => queries, feed && db);
  console.log(`\nServing GraphQL at ${server.url} and metrics at ${server.url}metrics`);

  await stopRequested;
  setTimeout(() => fail(new Error('Still busy after 15 s. Stopping anyway.')), 15_000).unref();
  await server.close();
  await feed?.close();
  await redis?.close();
  await db.close();
  console.log('Stopped.');
}

function fail(error: Error): void {
  console.error(error.message);
  process.exit(1);
}

main().catch(fail);
