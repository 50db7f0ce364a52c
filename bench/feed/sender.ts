import { postgresFeed } from 'keyloader/postgres';
import { checkEqual } from '../harness/check.js';
import { connect, type Item, itemCache } from './items.js';

interface Params {
  readonly url: string;
  readonly table: string;
  readonly rows: number;
  readonly isInlined: boolean;
  readonly hasFeed: boolean;
}

/** Sends statements outside any load, in a process whose cache has a feed or has none. */
export async function subject({ url, table, rows, isInlined, hasFeed }: Params) {
  const pool = connect(url);
  const feed = hasFeed ? postgresFeed({ db: pool }) : undefined;
  const cache = itemCache(pool, feed, table);
  await feed?.ready();
  // A load turns AsyncLocalStorage on, with a feed or without.
  await cache.get('id', 1);

  const text = (id: unknown, slug: string) =>
    `SELECT "id", "slug", "group_id", "revision" FROM "${table}" AS "item" WHERE "item"."id" = ${id} AND "item"."slug" <> ${slug}`;
  const constant = text('$1', '$2');
  let sent = 0;

  return {
    /** Gives this process's processor time for each statement, in ms. */
    async turn(ms: number): Promise<number> {
      const [first, end, before] = [sent, performance.now() + ms, process.cpuUsage()];
      do {
        // No inlined text comes twice.
        const [id, slug] = [(++sent % rows) + 1, `other-${sent}`];
        const result = await (isInlined
          ? pool.query<Item>(text(id, `'${slug}'`))
          : pool.query<Item>(constant, [id, slug]));
        if (result.rows[0]?.id !== id) checkEqual('the row', result.rows[0]?.id, id);
      } while (performance.now() < end);
      const { user, system } = process.cpuUsage(before);
      return (user + system) / 1000 / (sent - first);
    },
  };
}
