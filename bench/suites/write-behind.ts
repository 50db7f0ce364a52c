import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { createCache } from 'keyloader';
import { TTL_MS } from '../contenders/contender.js';
import { checkEqual } from '../harness/check.js';
import { Random } from '../harness/random.js';
import { count, fixed, percent } from '../harness/report.js';
import { range } from '../harness/statistics.js';
import type { Suite } from '../harness/suite.js';

const FULL = { updates: 100_000, entities: 1000 };
const QUICK = { updates: 500, entities: 20 };
const CALLERS = 32;
const WRITER_MS = 5;

type Row = { id: number; updates: number; digest: number };

function newTable(entities: number): Row[] {
  return range(entities).map((id) => ({ id, updates: 0, digest: 0 }));
}

/** The entity that each update goes to. */
function targetsOf({ updates, entities }: typeof FULL): number[] {
  const random = new Random(1);
  return range(updates).map(() => random.below(entities));
}

/** The digest differs if an update is lost, repeated or out of order. */
function updated(row: Row, serial: number): Row {
  return { id: row.id, updates: row.updates + 1, digest: (row.digest * 31 + serial) % 1_000_003 };
}

export function subject(sizes: typeof FULL) {
  const table = newTable(sizes.entities);
  const written = { calls: 0, rows: 0 };
  const cache = createCache<Row, { id: true }>({
    name: 'Row',
    keys: { id: true },
    scope: 'global',
    ttl: TTL_MS,
    load: (ids) => ids.map((id) => table[id as number]),
    writer: {
      async save(rows) {
        written.calls++;
        written.rows += rows.length;
        await sleep(WRITER_MS);
        for (const row of rows) table[row.id] = { ...row };
      },
      remove: () => Promise.reject(new Error('This benchmark removes nothing.')),
      behind: {},
    },
  });

  return {
    async updateAll() {
      const queue = targetsOf(sizes).entries();
      const caller = async (): Promise<void> => {
        for (const [serial, id] of queue) {
          await cache.update('id', id, (row) => updated(row, serial));
          // As between requests: without it, no write could go out before the last update.
          await setImmediate();
        }
      };
      const start = performance.now();
      await Promise.all(range(CALLERS).map(caller));
      await cache.flush();
      return { ...written, table, elapsedMs: performance.now() - start };
    },
  };
}

export const writeBehind: Suite = async ({ options, children, progress }) => {
  const sizes = options.quick ? QUICK : FULL;
  progress(`${count(sizes.updates)} updates`);
  const child = await children.start<typeof subject>('suites/write-behind.ts', 'keyloader', sizes);
  const { calls, rows, table, elapsedMs } = await child.call('updateAll');

  const expected = newTable(sizes.entities);
  for (const [serial, id] of targetsOf(sizes).entries()) {
    expected[id] = updated(expected[id] as Row, serial);
  }
  checkEqual('the final table', table, expected);

  return {
    title: 'Writes behind',
    table: [
      ['Writes', 'Writer calls', 'Rows written', 'Time to the last write'],
      ['one per update, by definition', count(sizes.updates), count(sizes.updates), '–'],
      ['behind', count(calls), count(rows), fixed(elapsedMs, 0, ' ms')],
    ],
    notes: [
      `${CALLERS} callers make ${count(sizes.updates)} updates, spread evenly over ` +
        `${count(sizes.entities)} entities, as fast as they can. The writer takes ${WRITER_MS} ms, ` +
        'and `behind` has its defaults. The final table equals that of the updates applied one by one.',
    ],
    targets: [
      {
        claim: 'at least 99% fewer writer calls than one per update',
        figure: 1 - calls / sizes.updates,
        format: percent,
        holds: (saved) => saved >= 0.99,
      },
    ],
  };
};
