// One of the feed soak's processes: the example's server on the feed.
import { setTimeout as sleep } from 'node:timers/promises';
import { KeyloaderError } from 'keyloader';
import type { Queryable } from 'keyloader/postgres';
import { openDatabase } from '../../examples/blog/database.js';
import { createFeed } from '../../examples/blog/feed.js';
import { startServer } from '../../examples/blog/server.js';
import { countAudits, runChild, TUNING, TYPES, tell } from '../child.js';
import { DATABASE_DOWN, FaultyDatabase } from '../faults.js';

/** `feedLag` is rounded, and read from another clock. */
const SLACK = 20;
/** A paused process finds that its poll or its lookup has taken too long. */
const TOO_LONG = /poll of the feed took|did not say within two seconds/;

/** By type, when it last reported that the feed was out. */
const complainedAt = new Map<string, number>();
/** By type, the outages that it has reported. */
const outages = Object.fromEntries(TYPES.map((type) => [type, 0]));

function onBackgroundError(type: string, error: Error, feedLag: number): void {
  const code = error instanceof KeyloaderError ? error.code : undefined;
  const isDown = DATABASE_DOWN.test(String(code === 'FEED' ? error.cause : error));
  if (code === 'FEED' && !error.message.includes('were not stored')) {
    const polledAt = performance.now() - feedLag;
    if (polledAt + SLACK < (complainedAt.get(type) ?? -Infinity))
      tell({ fault: 'misreported outages', detail: `${type} said it twice` });
    complainedAt.set(type, performance.now());
    if (isDown) outages[type] = (outages[type] ?? 0) + 1;
  }
  if (isDown || code === 'LOAD_TIMEOUT' || TOO_LONG.test(error.message)) return;
  tell({ fault: 'unexpected errors', detail: `${error.stack}\n${error.cause}` });
}

runChild(async (databaseUrl, polledBy) => {
  const opened = await openDatabase(databaseUrl);
  const db = new FaultyDatabase(opened);
  const wrapper: Queryable = {
    query: async (sql, params) => ({ rows: await db.query(sql, params) }),
  };
  // A pause outlasts the retention.
  const feed = createFeed(opened, {
    retention: '1s',
    ...(polledBy === 'wrapper' && { db: wrapper }),
  });
  const server = await startServer(db, 0, TUNING, feed);
  for (const type of TYPES) {
    const cache = server.cache.type(type);
    cache.on('error', (error) => onBackgroundError(type, error, cache.stats().feedLag));
  }
  countAudits(server.cache);

  process.on('message', async (command) => {
    if (command === 'outages') {
      // An outage is reported once, so the last must have ended before the next can be counted.
      while (
        !(await feed.ready().then(
          () => true,
          () => false,
        ))
      )
        await sleep(100);
      tell({ counts: outages });
    }
    if (command !== 'stats') return;
    const stats = TYPES.map((type) => server.cache.type(type).stats());
    const sum = (name: 'hits' | 'feedChanges') => stats.reduce((all, each) => all + each[name], 0);
    tell({ counts: { hits: sum('hits'), feedChanges: sum('feedChanges') } });
  });
  return server.url;
});
