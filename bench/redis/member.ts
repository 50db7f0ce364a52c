import { setImmediate } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { createCache } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { type User, userOf } from '../blog/rows.js';
import { TTL_MS } from '../contenders/contender.js';
import { checkEqual } from '../harness/check.js';
import { machineMs } from '../harness/machine-clock.js';
import { range, sum } from '../harness/statistics.js';

const SIZES = { posts: 0, users: 0, teams: 100 };

interface Params {
  /** Without one, it has no tier. */
  readonly url: string | undefined;
  readonly entities: number;
}

/** One process of a fleet. */
export async function subject({ url, entities }: Params) {
  const users = range(entities, 1).map((id) => userOf(id, SIZES));
  const tier =
    url === undefined
      ? undefined
      : redisTier({ client: new Redis(url), prefix: 'bench', version: 1 });
  await tier?.ready();
  let sourceCalls = 0;
  const cache = createCache<User, { id: true; email: true }>({
    name: 'User',
    keys: { id: true, email: true },
    scope: 'global',
    ttl: TTL_MS,
    tier,
    load(values, { by }) {
      sourceCalls++;
      const wanted = new Set<unknown>(values);
      return users.filter((user) => wanted.has(user[by as keyof User]));
    },
  });
  const ids = users.map((user) => user.id);
  const drops = new Map<number, number>();

  return {
    /** Reads every user, a hundred at a time, and gives the source calls so far. */
    async readAll(by: 'id' | 'email'): Promise<number> {
      for (let at = 0; at < users.length; at += 100) {
        const page = users.slice(at, at + 100);
        checkEqual(
          'the users',
          await cache.getMany(
            by,
            page.map((user) => user[by]),
          ),
          page,
        );
      }
      return sourceCalls;
    },

    /** Gives the ms that it takes to read one user from Redis. */
    async timeRead(by: 'id' | 'email', id: number): Promise<number> {
      const user = users[id - 1] as User;
      const start = performance.now();
      const found = await cache.get(by, user[by]);
      const elapsed = performance.now() - start;
      checkEqual('the user, and the source calls', [found, sourceCalls], [user, 0]);
      return elapsed;
    },

    watchDrops(): void {
      cache.on('change', ({ cause, before }) => {
        if (cause === 'invalidate' && before !== undefined) drops.set(before.id, machineMs());
      });
    },

    /** When each user left this process. */
    drops: () => drops,

    /** Gives the moment of the call, once its promise has resolved. */
    async invalidate(id: number): Promise<number> {
      const calledAt = machineMs();
      await cache.invalidate('id', id);
      return calledAt;
    },

    /** Gives the ms per memory hit. */
    async turn(ms: number): Promise<number> {
      const expected = sum(ids);
      const start = performance.now();
      let hits = 0;
      do {
        await setImmediate();
        let total = 0;
        for (const id of ids) total += (cache.resolve('id', id) as User).id;
        if (total !== expected) checkEqual('the sum of the ids hit', total, expected);
        hits += ids.length;
      } while (performance.now() - start < ms);
      return (performance.now() - start) / hits;
    },
  };
}
