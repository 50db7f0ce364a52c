import { setImmediate } from 'node:timers/promises';
import { createCache } from 'keyloader';
import { LRUCache } from 'lru-cache';
import { type User, userOf } from '../blog/rows.js';
import { TTL_MS } from '../contenders/contender.js';
import { checkEqual } from '../harness/check.js';
import { count, fixed, type Target, times } from '../harness/report.js';
import { range } from '../harness/statistics.js';
import type { Suite } from '../harness/suite.js';

const KEYS = ['id', 'login', 'email'] as const;
const SIZES = { posts: 0, users: 0, teams: 100 };
const BATCH = 1000;

/** The heap is no steadier than this between two readings. */
const NOISE_BYTES = 64 * 1024;

interface Cache {
  fill(rows: readonly User[]): unknown;
  peek(by: (typeof KEYS)[number], row: User): unknown;
}

const CACHES = {
  keyloader(maxEntries: number, rows: readonly User[]): Cache {
    const cache = createCache<User, { id: true; login: true; email: true }>({
      name: 'User',
      keys: { id: true, login: true, email: true },
      scope: 'global',
      load: { id: (ids) => ids.map((id) => rows[(id as number) - 1]) },
      maxEntries,
      ttl: TTL_MS,
    });
    return {
      fill: (batch) =>
        cache.getMany(
          'id',
          batch.map((row) => row.id),
        ),
      peek: (by, row) => cache.peek(by, row[by]),
    };
  },
  'lru-cache': (max: number) => lruCaches({ max }),
  'lru-cache-ttl': (max: number) => lruCaches({ max, ttl: TTL_MS }),
};

function lruCaches(options: { max: number; ttl?: number }): Cache {
  const make = () => new LRUCache<string | number, User>(options);
  const caches = { id: make(), login: make(), email: make() };
  return {
    fill(batch) {
      for (const row of batch) for (const by of KEYS) caches[by].set(row[by], row);
    },
    peek: (by, row) => caches[by].peek(row[by]),
  };
}

export function subject(name: keyof typeof CACHES) {
  const filled = async (cache: Cache, rows: readonly User[]): Promise<Cache> => {
    for (let at = 0; at < rows.length; at += BATCH) await cache.fill(rows.slice(at, at + BATCH));
    return cache;
  };
  return {
    /** Gives the bytes that a cache adds to the rows themselves, when empty and when full. */
    async weigh(entities: number): Promise<{ empty: number; full: number }> {
      const rows = flatRows(entities);
      // A small cache first, so that compiled code is not counted.
      const sample = rows.slice(0, 5 * BATCH);
      const small = await filled(CACHES[name](sample.length, rows), sample);

      const before = await usedBytes();
      const cache = CACHES[name](entities, rows);
      const empty = (await usedBytes()) - before;
      await filled(cache, rows);
      const full = (await usedBytes()) - before;

      checkHolds(small, sample);
      checkHolds(cache, rows);
      return { empty, full };
    },
  };
}

/** Through JSON, as from a driver: a string built by joining would change size when first hashed. */
function flatRows(entities: number): User[] {
  return JSON.parse(JSON.stringify(range(entities, 1).map((id) => userOf(id, SIZES))));
}

function checkHolds(cache: Cache, rows: readonly User[]): void {
  const held = rows.filter((row) => KEYS.every((by) => cache.peek(by, row) === row));
  checkEqual('the entities held under all keys', held.length, rows.length);
}

/** The heap, and the typed arrays outside it. */
async function usedBytes(): Promise<number> {
  for (const _ of range(3)) {
    await setImmediate();
    (gc as NodeJS.GCFunction)();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

export const memory: Suite = async ({ options, children, progress }) => {
  const table = [
    [
      'Contender',
      'Entities',
      'Bytes per entity',
      "Over the lru-caches'",
      'Empty, at that capacity',
    ],
  ];
  const targets: Target[] = [];
  for (const entities of options.quick ? [5000] : [100_000, 1_000_000]) {
    progress(`${count(entities)} entities`);
    const weigh = async (name: keyof typeof CACHES) => {
      const child = await children.start<typeof subject>('suites/memory.ts', name, name);
      return child.call('weigh', entities).finally(child.stop);
    };
    const [ours, theirs, expiring] = await Promise.all([
      weigh('keyloader'),
      weigh('lru-cache'),
      weigh('lru-cache-ttl'),
    ]);
    const row = (label: string, { empty, full }: typeof ours) => [
      label,
      count(entities),
      count(full / entities),
      times(full / theirs.full),
      kibibytes(empty),
    ];
    table.push(
      row('keyloader', ours),
      row('three lru-caches', theirs),
      row('three lru-caches, with a ttl', expiring),
    );
    targets.push(
      {
        claim: `at most 1.5× the three lru-caches at ${count(entities)} entities`,
        figure: ours.full / theirs.full,
        format: times,
        holds: (ratio) => ratio <= 1.5,
      },
      {
        claim: `nothing allocated up front for ${count(entities)}, to within ${kibibytes(NOISE_BYTES)}`,
        figure: ours.empty,
        format: kibibytes,
        holds: (bytes) => bytes <= NOISE_BYTES,
      },
    );
  }
  return {
    title: 'Bookkeeping per entity',
    table,
    notes: [
      'The growth of the heap and of typed arrays, after garbage collection, when rows that ' +
        'exist already are cached under id, login and email. keyloader has a `ttl`, and is judged against lru-caches that have none.',
    ],
    targets,
  };
};

function kibibytes(bytes: number): string {
  return fixed(Math.max(0, bytes) / 1024, 0, ' KiB');
}
