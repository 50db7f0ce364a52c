import { setTimeout as sleep } from 'node:timers/promises';
import type { subject as follower } from '../feed/follower.js';
import { createItems, withServer } from '../feed/items.js';
import type { subject as sender } from '../feed/sender.js';
import { count, fixed, percent, times } from '../harness/report.js';
import { describePlan, type Plan, QUICK_PLAN, takeTurns } from '../harness/rounds.js';
import { range } from '../harness/statistics.js';
import type { Run, Suite } from '../harness/suite.js';

const FULL = {
  // Processor time counts V8's compiler, so that must have settled.
  plan: { heats: 3, rounds: 20, turnMs: 100, warmUpMs: 6000 },
  polls: 1000,
  loads: 500,
  // Longer than the default interval.
  idleMs: 65_000,
};
const QUICK = { plan: QUICK_PLAN, polls: 3, loads: 3, idleMs: 0 };
const ROWS = 1000;
const TABLE = 'items';
const OTHERS = range(9).map((at) => `items${at}`);
const COMMITS = {
  'with no commit': undefined,
  'after a commit elsewhere': 'unwatched',
  'that brings one row': TABLE,
};
const STYLES = ['parameters', 'inlined values'] as const;

export const feedCosts: Suite = (run) =>
  withServer(run, async ({ url, pool, version }) => {
    const { plan, polls, loads, idleMs } = run.options.quick ? QUICK : FULL;
    for (const table of [TABLE, ...OTHERS, 'unwatched']) await createItems(pool, table, ROWS);
    const follow = (...others: string[]) =>
      run.children.start<typeof follower>('feed/follower.ts', 'follower', {
        url,
        tables: [TABLE, ...others],
      });
    const idle = await follow();
    const [idleSince, sentBefore] = [performance.now(), await idle.call('statements')];

    const lines = [];
    let perLoad = 0;
    for (const others of [[], OTHERS]) {
      const child = await follow(...others);
      const tables = others.length === 0 ? 'one table' : `${others.length + 1} tables`;
      run.progress(`polls of ${tables}`);
      await child.call('timePolls', polls, TABLE);
      for (const [label, written] of Object.entries(COMMITS)) {
        const { poll, select } = await child.call('timePolls', polls, written);
        const cells = [fixed(poll, 3, ' ms'), `SELECT 1: ${fixed(select, 3, ' ms')}`];
        lines.push([`A poll of ${tables} ${label}`, ...cells, times(poll / select)]);
      }
      perLoad = Math.max(perLoad, await child.call('statementsPerLoad', loads));
      await child.stop();
    }
    const observed = await timeObservation(run, url, plan);

    run.progress('waiting out the idle process');
    await sleep(Math.max(0, idleSince + idleMs - performance.now()));
    const seconds = (performance.now() - idleSince) / 1000;
    const perMinute = (((await idle.call('statements')) - sentBefore) / seconds) * 60;

    return {
      title: 'What polls and observation cost',
      table: [
        ['What', 'With the feed', 'Beside', 'Ratio'],
        ...lines,
        ...observed.map(({ line }) => line),
      ],
      notes: [
        `PostgreSQL ${version} on loopback, and feeds with their defaults on a pg pool. A poll's ` +
          `time is that of a whole sync(), as the median of ${count(polls)} that take turns with ` +
          'SELECT 1. Every change to a followed table must be heard.',
        'A statement is a SELECT of one row outside any load, and its time is the processor time ' +
          "of the application's process. It is set beside a process with the same cache and no " +
          `feed. ${describePlan(plan)}`,
        `Statements are counted on all connections: over ${count(loads)} misses in a row, and in ` +
          `a process that reads nothing for ${count(seconds)} s.`,
      ],
      targets: [
        ...observed.map(({ target }) => target),
        {
          claim: 'no statement added to a load whose shape is known',
          figure: perLoad - 1,
          format: (added) => fixed(added, 3),
          holds: (added) => added === 0,
        },
        {
          claim: 'at most 5 statements a minute from an idle process',
          figure: perMinute,
          format: (rate) => fixed(rate, 1),
          holds: (rate) => rate <= 5,
        },
      ],
    };
  });

async function timeObservation(run: Run, url: string, plan: Plan) {
  const names = STYLES.flatMap((style) => [`${style}, feed`, style]);
  const estimate = await takeTurns(run, plan, names, (name) =>
    run.children.start<typeof sender>('feed/sender.ts', name, {
      url,
      table: TABLE,
      rows: ROWS,
      isInlined: name.startsWith('inlined'),
      hasFeed: name.endsWith('feed'),
    }),
  );
  const micros = (name: string) => fixed(estimate((round) => round(name)).value * 1000, 1, ' µs');
  return STYLES.map((style) => {
    const fed = `${style}, feed`;
    const ratio = estimate((round) => round(fed) / round(style)).value;
    return {
      line: [`A statement with ${style}`, micros(fed), `No feed: ${micros(style)}`, times(ratio)],
      target: {
        claim: `observation adds at most 5% to the processor time of a statement with ${style}`,
        figure: ratio - 1,
        format: percent,
        holds: (added: number) => added <= 0.05,
      },
    };
  });
}
