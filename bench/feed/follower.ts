import { postgresFeed } from 'keyloader/postgres';
import { checkEqual } from '../harness/check.js';
import { statementsSent } from '../harness/statements.js';
import { median, range, sum } from '../harness/statistics.js';
import { connect, itemCache } from './items.js';

interface Params {
  readonly url: string;
  readonly tables: readonly [string, ...string[]];
}

/** A process with a cache for each table, and a feed with its defaults. */
export async function subject({ url, tables }: Params) {
  const pool = connect(url);
  const feed = postgresFeed({ db: pool });
  const cache = itemCache(pool, feed, tables[0]);
  const caches = [cache, ...tables.slice(1).map((table) => itemCache(pool, feed, table))];
  await feed.install();
  await feed.ready();
  await cache.get('id', 1);
  const changes = () => sum(caches.map((each) => each.stats().feedChanges));

  return {
    statements: statementsSent,

    /** The median ms of a poll and of SELECT 1, which take turns. Each pair follows a commit to `written`. */
    async timePolls(polls: number, written: string | undefined) {
      await feed.sync();
      const heard = changes();
      const [ofPolls, ofSelects]: [number[], number[]] = [[], []];
      for (const _ of range(polls)) {
        if (written) await pool.query(`UPDATE ${written} SET revision = revision + 1 WHERE id = 1`);
        ofSelects.push(await msOf(() => pool.query('SELECT 1')));
        ofPolls.push(await msOf(() => feed.sync()));
      }
      checkEqual('the changes heard', changes() - heard, written === tables[0] ? polls : 0);
      return { poll: median(ofPolls), select: median(ofSelects) };
    },

    /** The statements for each miss, of a shape that has been sent before. */
    async statementsPerLoad(loads: number): Promise<number> {
      await cache.get('id', 2);
      await cache.get('id', 3);
      const [before, ids] = [statementsSent(), range(loads, 4)];
      for (const id of ids) await cache.get('id', id);
      const sent = statementsSent() - before;
      checkEqual(
        'the rows stored',
        ids.map((id) => cache.peek('id', id)?.id),
        ids,
      );
      return sent / loads;
    },
  };
}

async function msOf(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}
