import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { createCache } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { checkEqual } from '../harness/check.js';
import { range, sum } from '../harness/statistics.js';

/** What Redis did for a piece of work, by its own statistics. */
export interface Cost {
  readonly scriptCalls: number;
  /** Those that the script runs are counted too. */
  readonly commands: number;
  readonly scriptMs: number;
}

/** A process that has a Redis to itself, and so can tell what it costs that Redis. */
export async function subject({ url }: { url: string }) {
  const [client, admin] = [new Redis(url), new Redis(url)];

  async function withTypes<T>(
    { count = 1, heartbeat = 3_600_000, body = '' },
    use: (cacheOf: (n: number) => ReturnType<typeof cacheOn>) => Promise<T>,
  ): Promise<T> {
    const tier = redisTier({ client, prefix: 'load', version: 1, timeout: '1m', heartbeat });
    const caches = range(count).map((n) => cacheOn(tier, n, body));
    await tier.ready();
    return use((n) => caches[n] as ReturnType<typeof cacheOn>).finally(tier.close);
  }

  function cacheOn(tier: ReturnType<typeof redisTier>, n: number, body: string) {
    return createCache<{ id: number; body: string }, { id: true }>({
      name: `Type${n}`,
      keys: { id: true },
      scope: 'global',
      tier,
      load: (ids) => ids.map((id) => ({ id: Number(id), body })),
    });
  }

  async function costOf(work: () => Promise<unknown>): Promise<Cost> {
    await admin.config('RESETSTAT');
    await work();
    const stats = await admin.info('commandstats');
    const rows = [...stats.matchAll(/cmdstat_(\S+):calls=(\d+),usec=(\d+)/g)];
    const scripts = rows.filter(([, name]) => name?.startsWith('eval'));
    return {
      scriptCalls: sum(scripts.map((row) => Number(row[2]))),
      commands: sum(rows.map((row) => (row[1]?.startsWith('config') ? 0 : Number(row[2])))),
      scriptMs: sum(scripts.map((row) => Number(row[3]))) / 1000,
    };
  }

  return {
    /** The cost of one heartbeat's time. */
    idle: (count: number, heartbeat: number, beats: number): Promise<Cost> =>
      withTypes({ count, heartbeat }, async () => {
        await sleep(1.5 * heartbeat);
        const cost = await costOf(() => sleep(beats * heartbeat));
        const { scriptCalls, commands, scriptMs } = cost;
        return {
          scriptCalls: scriptCalls / beats,
          commands: commands / beats,
          scriptMs: scriptMs / beats,
        };
      }),

    burst: (count: number): Promise<Cost> =>
      withTypes({}, (cacheOf) =>
        costOf(() => Promise.all(range(count).map((id) => cacheOf(0).invalidate('id', id)))),
      ),

    /** Writes rows of 200 KB and reads them back. Gives the ms of the longest call. */
    async largeRows(count: number): Promise<number> {
      await admin.flushall();
      await admin.config('SET', 'slowlog-log-slower-than', 50, 'slowlog-max-len', 100_000);
      await admin.slowlog('RESET');
      const body = 'x'.repeat(200_000);
      for (const hits of [0, count]) {
        await withTypes({ body }, async (cacheOf) => {
          await cacheOf(0).getMany('id', range(count));
          checkEqual('the rows found in Redis', cacheOf(0).stats().tierHits, hits);
        });
      }
      const log = (await admin.slowlog('GET', -1)) as [number, number, number, string[]][];
      await admin.config('SET', 'slowlog-log-slower-than', 10_000);
      await admin.flushall();
      const calls = log.filter(([, , , [name]]) => name?.startsWith('eval'));
      return Math.max(...calls.map(([, , micros]) => micros / 1000));
    },
  };
}
