import { setTimeout as sleep } from 'node:timers/promises';
import { type RedisServer, startRedis } from '../../test/support/redis.js';
import type { Child } from '../harness/children.js';
import { delaysToLastDrop } from '../harness/drops.js';
import { count, fixed, spread, times } from '../harness/report.js';
import { describePlan, type Plan, QUICK_PLAN, takeTurns } from '../harness/rounds.js';
import { percentile, range } from '../harness/statistics.js';
import type { Run, Suite } from '../harness/suite.js';
import type { subject as loadSubject } from '../redis/load.js';
import type { subject } from '../redis/member.js';

const FULL = {
  entities: 2000,
  plan: { heats: 21, rounds: 15, turnMs: 10, warmUpMs: 200 },
  heartbeat: 1000,
  burst: 10_000,
  largeRows: 500,
};
const QUICK = { entities: 20, plan: QUICK_PLAN, heartbeat: 50, burst: 100, largeRows: 5 };
const PROCESSES = 4;
const IDLE_BEATS = 4;

type Member = Child<typeof subject>;
type Join = (label: string, url: string | undefined) => Promise<Member>;

export const redis: Suite = async (run) => {
  const server = await startRedis();
  try {
    return await measure(run, server);
  } finally {
    await run.children.close();
    await server.stop();
  }
};

async function measure(run: Run, server: RedisServer): ReturnType<Suite> {
  const sizes = run.options.quick ? QUICK : FULL;
  const { entities, plan } = sizes;
  const join: Join = (label, url) =>
    run.children.start<typeof subject>('redis/member.ts', label, { url, entities });

  run.progress(`warming ${PROCESSES} processes`);
  const fleet = await Promise.all(range(PROCESSES).map(() => join('member', server.url)));
  for (const member of fleet) await member.call('readAll', 'id');

  run.progress('a fifth, from cold');
  const fifth = await join('fifth', server.url);
  const coldCalls = await fifth.call('readAll', 'email').finally(fifth.stop);
  const reader = await join('reader', server.url);
  const reads = await timeReads(reader, entities);

  run.progress(`${count(entities)} invalidations`);
  const delays = await timeInvalidations(fleet, entities);
  await Promise.all([...fleet, reader].map((member) => member.stop()));

  run.progress('the cost to Redis');
  const { one, hundred, merged, longest } = await measureCosts(run, server.url, sizes);

  const hits = await timeHits(run, plan, join, server.url);
  const ratio = hits((round) => round('with a tier') / round('without'));
  const nanos = (name: 'with a tier' | 'without') =>
    fixed(hits((round) => round(name) * 1e6).value, 0, ' ns');
  const version = /redis_version:(\S+)/.exec(await server.command('INFO', 'server'))?.[1];
  const at = (rank: number, spans: number[]) => millis(percentile(spans, rank));
  const { burst, largeRows } = sizes;

  return {
    title: 'Several processes on Redis',
    table: [
      ['Figure', 'Value'],
      ["From an invalidation's call to the last drop, p50", at(50, delays)],
      ['The same, p99', at(99, delays)],
      ['The same, at worst', at(100, delays)],
      ['A read from Redis by primary key, p50', at(50, reads.id)],
      ['The same by another key', at(50, reads.email)],
      ['Idle with 1 type: script calls a heartbeat', tenths(one.scriptCalls)],
      ['Idle with 100 types', tenths(hundred.scriptCalls)],
      ['Idle with 1 type: commands a heartbeat', tenths(one.commands)],
      ['Idle with 100 types', tenths(hundred.commands)],
      [`${count(burst)} invalidations in a tick: script calls`, count(merged.scriptCalls)],
      ["The same, Redis's time", millis(merged.scriptMs)],
      [`${largeRows} rows of 200 KB: the longest call`, millis(longest)],
      ['Source calls of a fifth process, started cold', count(coldCalls)],
      ['A memory hit without a tier', nanos('without')],
      ['A memory hit with a tier', nanos('with a tier')],
      ['With over without (spread)', `${times(ratio.value)} (${spread(ratio)})`],
    ],
    notes: [
      `${PROCESSES} processes share Redis ${version} on loopback, through ioredis, and load ` +
        `${count(entities)} users by id. A fifth then reads them all by email. The ` +
        `${PROCESSES} take turns to invalidate each user, one at a time.`,
      'Commands include those that the script runs.',
      `Memory hits: ${describePlan(plan)}`,
    ],
    targets: [
      {
        claim: "p99 under 10 ms from an invalidation's call to the last process's drop",
        figure: percentile(delays, 99),
        format: millis,
        holds: (p99) => p99 < 10,
      },
      {
        claim: 'a cold process makes no source call for warm rows',
        figure: coldCalls,
        format: count,
        holds: (calls) => calls === 0,
      },
      {
        claim: 'a memory hit is no slower with a tier, to within 5%',
        figure: ratio.value,
        format: () => `${times(ratio.value)}, ${spread(ratio)}`,
        holds: (median) => median <= 1.05,
      },
    ],
  };
}

/** Gives the ms of the reads by each key. */
async function timeReads(reader: Member, entities: number) {
  const timed = { id: [] as number[], email: [] as number[] };
  for (const id of range(entities, 1)) {
    const by = id % 2 === 0 ? 'id' : 'email';
    timed[by].push(await reader.call('timeRead', by, id));
  }
  return timed;
}

/** Gives, for each user, the ms from the call until the last process dropped it. */
async function timeInvalidations(fleet: readonly Member[], entities: number): Promise<number[]> {
  for (const member of fleet) await member.call('watchDrops');
  const calls = new Map<number, number>();
  for (const id of range(entities, 1)) {
    calls.set(id, await (fleet[id % fleet.length] as Member).call('invalidate', id));
    await sleep(1);
  }
  return delaysToLastDrop(calls, fleet);
}

async function measureCosts(run: Run, url: string, sizes: typeof FULL) {
  const child = await run.children.start<typeof loadSubject>('redis/load.ts', 'load', { url });
  const costs = {
    one: await child.call('idle', 1, sizes.heartbeat, IDLE_BEATS),
    hundred: await child.call('idle', 100, sizes.heartbeat, IDLE_BEATS),
    merged: await child.call('burst', sizes.burst),
    longest: await child.call('largeRows', sizes.largeRows),
  };
  await child.stop();
  return costs;
}

function timeHits(run: Run, plan: Plan, join: Join, url: string) {
  return takeTurns(run, plan, ['with a tier', 'without'], async (name) => {
    const member = await join(name, name === 'without' ? undefined : url);
    await member.call('readAll', 'id');
    return member;
  });
}

function millis(ms: number): string {
  return fixed(ms, 2, ' ms');
}

function tenths(value: number): string {
  return fixed(value, 1);
}
