import { readConfig } from './config.js';
import { logged, openDatabase } from './database.js';
import { connectRedis } from './redis.js';
import { startServer } from './server.js';
import { tour } from './tour.js';

async function main(): Promise<void> {
  const { port, databaseUrl, redisUrl } = readConfig(process.env);

  const db = await openDatabase(databaseUrl);
  const redis = redisUrl ? await connectRedis(redisUrl, db) : undefined;

  let queries = 0;
  const loggedDb = logged(db, (sql) => {
    queries++;
    console.log(`  sql: ${sql}`);
  });
  const server = await startServer(loggedDb, port, { tier: redis?.tier });
  const stopRequested = new Promise((resolve) => {
    process.on('SIGINT', resolve).on('SIGTERM', resolve);
  });

  await tour(server.url, () => queries);
  console.log(`\nServing GraphQL at ${server.url} and metrics at ${server.url}metrics`);

  await stopRequested;
  setTimeout(() => fail(new Error('Still busy after 15 s. Stopping anyway.')), 15_000).unref();
  await server.close();
  await redis?.close();
  await db.close();
  console.log('Stopped.');
}

function fail(error: Error): void {
  console.error(error.message);
  process.exit(1);
}

main().catch(fail);
