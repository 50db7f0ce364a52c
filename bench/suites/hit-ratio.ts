import { createCache } from 'keyloader';
import { LRUCache } from 'lru-cache';
import { TTL_MS } from '../contenders/contender.js';
import { checkEqual } from '../harness/check.js';
import { count, fixed, percent, type Target } from '../harness/report.js';
import { mean } from '../harness/statistics.js';
import type { Suite } from '../harness/suite.js';
import { syntheticWorkloads } from '../workloads/synthetic.js';
import { credits, readTrace, type Workload } from '../workloads/traces.js';

type Row = { id: number };
type Read = (id: number) => Row | null | Promise<Row | null>;

const CACHES = {
  keyloader(maxEntries: number, load: (id: number) => Row): Read {
    const cache = createCache<Row, { id: true }>({
      name: 'Row',
      keys: { id: true },
      scope: 'global',
      load: (ids) => ids.map((id) => load(id as number)),
      maxEntries,
      ttl: TTL_MS,
    });
    return (id) => cache.resolve('id', id);
  },
  'lru-cache'(max: number, load: (id: number) => Row): Read {
    const cache = new LRUCache<number, Row>({ max, ttl: TTL_MS, memoMethod: load });
    return (id) => cache.memo(id);
  },
};

export function subject(name: keyof typeof CACHES) {
  return {
    /** Gives the share of reads that did not reach the source, from cold. */
    async replay(keys: Int32Array, capacity: number): Promise<number> {
      let loads = 0;
      const read = CACHES[name](capacity, (id) => {
        loads++;
        return { id };
      });
      for (const key of keys) {
        const row = await read(key);
        if (row?.id !== key) checkEqual('a read', row, { id: key });
      }
      return 1 - loads / keys.length;
    },
  };
}

export const hitRatio: Suite = async ({ options, children, progress }) => {
  const traces = options.traces.map((path) => readTrace(path, options.quick ? 2000 : Infinity));
  const length = options.quick ? 1000 : 200_000;
  const start = (name: keyof typeof CACHES) =>
    children.start<typeof subject>('suites/hit-ratio.ts', name, name);
  const [keyloader, lruCache] = await Promise.all([start('keyloader'), start('lru-cache')]);
  const table = [['Workload', 'Entries', 'lru-cache', 'keyloader', 'Points gained']];

  const compare = async (group: string, workloads: readonly Workload[]): Promise<Target[]> => {
    const gains: number[] = [];
    for (const { name, keys, capacities } of workloads) {
      progress(name);
      for (const capacity of capacities) {
        const [ours, theirs] = await Promise.all([
          keyloader.call('replay', keys, capacity),
          lruCache.call('replay', keys, capacity),
        ]);
        const gain = (ours - theirs) * 100;
        gains.push(gain);
        table.push([name, count(capacity), percent(theirs), percent(ours), signed(gain)]);
      }
    }
    return [
      {
        claim: `never below LRU on ${group}`,
        figure: gains.length > 0 ? Math.min(...gains) : Number.NaN,
        format: (gain) => `${signed(gain)} points at worst`,
        holds: (gain) => gain >= 0,
      },
      {
        claim: `on average 3 points above LRU on ${group}`,
        figure: mean(gains),
        format: signed,
        holds: (gain) => gain >= 3,
      },
    ];
  };

  // Judged apart, so that workloads of our own making cannot lift the traces' average.
  const targets = [
    ...(await compare('the traces given with --trace', traces)),
    ...(await compare('the synthetic workloads', syntheticWorkloads(length))),
  ];
  return {
    title: 'Hit ratio',
    table,
    notes: [
      'Keys are read one at a time through the real caches, from cold, and a hit is a read that ' +
        `does not reach the source. Each synthetic workload has ${count(length)} seeded accesses.`,
      ...credits(traces),
    ],
    targets,
  };
};

function signed(points: number): string {
  return (points > 0 ? '+' : '') + fixed(points, 2);
}
