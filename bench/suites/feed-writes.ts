import { postgresFeed } from 'keyloader/postgres';
import type { Pool } from 'pg';
import { createItems, itemCache, PARTITIONS, withServer } from '../feed/items.js';
import { type Cycle, RESIDENT_ROWS, timeCycle, WRITES } from '../feed/write-cycle.js';
import { Random } from '../harness/random.js';
import { count, fixed, spread, times } from '../harness/report.js';
import { median, percentile, range } from '../harness/statistics.js';
import type { Suite } from '../harness/suite.js';

type Plan = Cycle & { readonly rounds: number };

const FULL: Plan[] = [
  { rows: 1, statements: 200, rounds: 15 },
  { rows: 1000, statements: 2, rounds: 11 },
  { rows: 100_000, statements: 1, rounds: 3 },
];
const QUICK: Plan[] = [
  { rows: 1, statements: 2, rounds: 1 },
  { rows: 1100, statements: 1, rounds: 1 },
];
const KINDS = ['plain', 'partitioned'] as const;
/** Ends the name of a table: with no trigger, with those of a type's own, and with that of a `watch`. */
const TWINS = ['none', 'keyed', 'bare'] as const;
type Twin = (typeof TWINS)[number];

export const feedWrites: Suite = (run) =>
  withServer(run, async ({ pool, version }) => {
    const plans = run.options.quick ? QUICK : FULL;
    const feed = postgresFeed({ db: pool });
    for (const kind of KINDS) {
      for (const twin of TWINS)
        await createItems(pool, `${kind}_${twin}`, RESIDENT_ROWS, kind === 'partitioned');
      itemCache(pool, feed, `${kind}_keyed`);
      feed.watch(`${kind}_bare`);
    }
    await feed.install();
    await feed.close();

    const lines = [];
    for (const kind of KINDS) {
      for (const plan of plans) {
        run.progress(`${kind}, ${count(plan.rows)} at a time`);
        lines.push(...(await compare(pool, kind, plan)));
      }
    }

    return {
      title: "What the feed's triggers cost a write",
      table: [
        [
          'Table',
          'Write',
          'Rows',
          'No trigger',
          "A type's table",
          'Ratio',
          'Middle half',
          'Only watched',
          'Ratio',
          'Middle half',
        ],
        ...lines,
      ],
      notes: [
        `One client writes to PostgreSQL ${version} on loopback, in prepared statements that are ` +
          'each a transaction. It inserts rows, updates a column that is in no key, and deletes ' +
          `them. Each table keeps ${count(RESIDENT_ROWS)} rows besides, and has three indexed key ` +
          `columns. A plain table gets statement triggers, and one of ${PARTITIONS} hash ` +
          'partitions gets row triggers. Each takes turns with a twin that has no triggers, and with ' +
          'one that is only watched, whose trigger logs no values.',
        'Times are per statement, and ratios are taken within a round. Both are medians, of ' +
          `${plans.map(({ rounds }) => rounds).join(', ')} rounds by size. The server runs with ` +
          'fsync off, so no commit waits for a disk. A wait would add to both sides, and lower ' +
          'the ratio. Every write to a watched table must be found in the log.',
      ],
      targets: [],
    };
  });

/** A line of the table for each kind of write. */
async function compare(pool: Pool, kind: string, plan: Plan): Promise<string[][]> {
  const random = new Random(1);
  async function round() {
    const timed = new Map<Twin, Awaited<ReturnType<typeof timeCycle>>>();
    for (const twin of random.shuffled(TWINS)) {
      const table = { table: `${kind}_${twin}`, isWatched: twin !== 'none' };
      timed.set(twin, await timeCycle(pool, table, plan));
    }
    return timed;
  }

  // The first prepares the statements, and grows the files.
  await round();
  const rounds: Awaited<ReturnType<typeof round>>[] = [];
  for (const _ of range(plan.rounds)) rounds.push(await round());

  return WRITES.map((write) => {
    const msOf = (twin: Twin) => rounds.map((timed) => timed.get(twin)?.[write] ?? Number.NaN);
    const time = (twin: Twin) => fixed(median(msOf(twin)), plan.rows === 1 ? 3 : 1, ' ms');
    const without = msOf('none');
    function cellsOf(twin: Twin): string[] {
      const ratios = msOf(twin).map((ms, at) => ms / (without[at] ?? Number.NaN));
      const [value, low, high] = [median(ratios), percentile(ratios, 25), percentile(ratios, 75)];
      return [time(twin), times(value), spread({ value, low, high })];
    }
    return [kind, write, count(plan.rows), time('none'), ...cellsOf('keyed'), ...cellsOf('bare')];
  });
}
