import { describe, expect, it } from 'vitest';
import { checkDatabase, withDatabases } from '../../bench/application/database.js';
import { History } from '../../bench/application/history.js';
import { Judge } from '../../bench/application/judge.js';
import { requestOf } from '../../bench/application/operations.js';
import { Workload, WRITE_MIX } from '../../bench/application/workload.js';
import { send } from '../../bench/postgres/traffic.js';
import { openDatabase } from '../../examples/blog/database.js';
import { startServer } from '../../examples/blog/server.js';
import { serveBlog } from '../examples/blog-server.js';
import { hasPostgres } from '../support/postgres.js';

describe("the application's judge", () => {
  /** A team is called A, and then B by a write that is open from 10 to 20. */
  function staleAnswers(name, sentAt, answeredAt) {
    const history = new History();
    history.insert('teams', { id: 1, name: 'A' });
    history.version++;
    history.update('teams', history.all('teams')[0], { name: 'B' });
    const team = { id: '1', name, memberCount: 0, members: [] };
    return new Judge(history).countStale([
      {
        request: requestOf('editPost', {}),
        sentAt: 10,
        answeredAt: 20,
        response: '{"data":{"done":true}}',
      },
      {
        request: requestOf('team', { id: 1 }),
        sentAt,
        answeredAt,
        response: JSON.stringify({ data: { team } }),
      },
    ]);
  }

  it.each([
    ['A', 1, 2, 0],
    ['A', 19, 30, 0],
    ['B', 1, 11, 0],
    ['B', 21, 22, 0],
    ['A', 21, 22, 1],
  ])('takes %s, read from %i to %i, for %i stale answers', (name, sentAt, answeredAt, stale) => {
    expect(staleAnswers(name, sentAt, answeredAt)).toBe(stale);
  });

  it.each([
    ['B', 1, 9],
    ['C', 21, 22],
  ])('refuses %s, read from %i to %i', (name, sentAt, answeredAt) => {
    expect(() => staleAnswers(name, sentAt, answeredAt)).toThrow(`has never been "${name}"`);
  });
});

it.skipIf(!hasPostgres)(
  'finds stale answers after each kind of write that a server missed, and none on the feed',
  { tags: ['slow'] },
  async () => {
    const workload = new Workload({ teams: 2, users: 8, posts: 6, tags: 3 });
    const { history } = workload;
    await withDatabases(history, async (databases) => {
      const url = await databases.add();
      const db = await openDatabase(url);
      // With no tier, the reader hears nothing of the writer's mutations.
      const [reader, writer] = [await startServer(db, 0), await startServer(db, 0)];
      const fed = await serveBlog(db, { fed: true });
      const judge = new Judge(history);
      try {
        for (const name of Object.keys(WRITE_MIX)) {
          for (const type of Object.keys(reader.cache.stats()))
            reader.cache.type(type).invalidateAll();
          const reads = workload.crawl();
          for (const { url } of [reader, fed])
            expect(judge.countStale(await send(url, reads))).toBe(0);
          judge.countStale(await send(writer.url, [workload.write(name)]));

          expect(judge.countStale(await send(fed.url, reads)), name).toBe(0);
          expect(judge.countStale(await send(reader.url, reads)), name).toBeGreaterThan(0);
        }
        expect(judge.countStale(await send(writer.url, workload.crawl()))).toBe(0);

        const { post_id: id, user_id: liker } = history.all('likes')[0];
        const [answer] = await send(writer.url, [requestOf('post', { id }, liker)]);
        const misdelivered = { ...answer, request: requestOf('post', { id }) };
        expect(() => judge.countStale([misdelivered])).toThrow(
          /likes post \d+ has never been true/,
        );

        await checkDatabase(url, history, judge.version);
        await expect(checkDatabase(url, history, judge.version - 1)).rejects.toThrow('table users');
      } finally {
        await Promise.all([reader.close(), writer.close(), fed.close()]);
        await db.close();
      }
    });
  },
);
