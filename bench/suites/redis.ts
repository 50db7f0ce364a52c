import { setTimeout as sleep } from 'node:timers/promises';
import { type RedisServer, startRedis, until } from '../../test/support/redis.js';
import type { Child } from '../harness/children.js';
import { withFirstRelease } from '../harness/release.js';
import { count, fixed, spread, type Target, times } from '../harness/report.js';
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
/** The folder of a build, or undefined for this one. */
type Build = string | undefined;
type Join = (label: string, url: string | undefined, build?: Build) => Promise<Member>;

export const redis: Suite = (run) =>
  withFirstRelease(run, async (release) => {
    const server = await startRedis();
    try {
      return await measure(run, server, release ? [undefined, release] : [undefined]);
    } finally {
      await run.children.close();
      await server.stop();
    }
  });

async function measure(run: Run, server: RedisServer, builds: Build[]): ReturnType<Suite> {
  const sizes = run.options.quick ? QUICK : FULL;
  const { entities, plan } = sizes;
  const join: Join = (label, url, build) =>
    run.children.start<typeof subject>('redis/member.ts', label, { url, build, entities });

  run.progress(`warming ${PROCESSES} processes of each build`);
  const fleets = await Promise.all(
    builds.map((build) =>
      Promise.all(range(PROCESSES).map(() => join('member', server.url, build))),
    ),
  );
  for (const member of fleets.flat()) await member.call('readAll', 'id');

  run.progress('a fifth, from cold');
  const fifth = await join('fifth', server.url);
  const coldCalls = await fifth.call('readAll', 'email').finally(fifth.stop);
  const readers = await Promise.all(builds.map((build) => join('reader', server.url, build)));
  const reads = await timeReads(readers, entities);

  run.progress(`${count(entities)} invalidations`);
  const delays = await timeInvalidations(fleets, entities);
  await Promise.all([...fleets.flat(), ...readers].map((member) => member.stop()));

  run.progress('the cost to Redis');
  const costs = await measureCosts(run, server.url, builds, sizes);

  const hits = await timeHits(run, plan, join, server.url);
  const ratio = hits((round) => round('with a tier') / round('without'));
  const nanos = (name: 'with a tier' | 'without') =>
    fixed(hits((round) => round(name) * 1e6).value, 0, ' ns');
  const version = /redis_version:(\S+)/.exec(await server.command('INFO', 'server'))?.[1];
  const row = <T>(name: string, each: readonly T[], show: (one: T) => string): string[] => [
    name,
    ...[each[0], each[1]].map((one) => (one === undefined ? '–' : show(one))),
  ];
  const at = (rank: number) => (spans: number[]) => millis(percentile(spans, rank));
  const [medianNow = NaN, medianThen = NaN] = delays.map((each) => percentile(each, 50));
  const { burst, largeRows } = sizes;

  return {
    title: 'Several processes on Redis',
    table: [
      ['Figure', 'Value', 'First release'],
      row("From an invalidation's call to the last drop, p50", delays, at(50)),
      row('The same, p99', delays, at(99)),
      row('The same, at worst', delays, at(100)),
      row('A read from Redis by primary key, p50', reads, ({ id }) => at(50)(id)),
      row('The same by another key', reads, ({ email }) => at(50)(email)),
      row('Idle with 1 type: script calls a heartbeat', costs, ({ one }) =>
        tenths(one.scriptCalls),
      ),
      row('Idle with 100 types', costs, ({ hundred }) => tenths(hundred.scriptCalls)),
      row('Idle with 1 type: commands a heartbeat', costs, ({ one }) => tenths(one.commands)),
      row('Idle with 100 types', costs, ({ hundred }) => tenths(hundred.commands)),
      row(`${count(burst)} invalidations in a tick: script calls`, costs, ({ merged }) =>
        count(merged.scriptCalls),
      ),
      row("The same, Redis's time", costs, ({ merged }) => millis(merged.scriptMs)),
      row(`${largeRows} rows of 200 KB: the longest call`, costs, ({ longest }) => millis(longest)),
      row('Source calls of a fifth process, started cold', [coldCalls], count),
      row('A memory hit without a tier', ['without' as const], nanos),
      row('A memory hit with a tier', ['with a tier' as const], nanos),
      row('With over without (spread)', [ratio], () => `${times(ratio.value)} (${spread(ratio)})`),
    ],
    notes: [
      `${PROCESSES} processes share Redis ${version} on loopback, through ioredis, and load ` +
        `${count(entities)} users by id. A fifth then reads them all by email. The ` +
        `${PROCESSES} take turns to invalidate each user, one at a time.`,
      'The first release is built from git history, and takes turns with this build on the same ' +
        'Redis. Commands include those that the script runs.',
      `Memory hits: ${describePlan(plan)}`,
    ],
    targets: [
      {
        claim: "p99 under 10 ms from an invalidation's call to the last process's drop",
        figure: percentile(delays[0] as number[], 99),
        format: millis,
        holds: (p99) => p99 < 10,
      },
      ...(builds.length > 1 ? [noSlowerThanReleased(medianNow / medianThen)] : []),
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

function noSlowerThanReleased(ratio: number): Target {
  return {
    claim: "an invalidation's p50 is no worse than the first release's, to within 5%",
    figure: ratio,
    format: times,
    holds: (figure) => figure <= 1.05,
  };
}

/** Gives, for each reader, the ms of its reads by each key. */
async function timeReads(readers: readonly Member[], entities: number) {
  const timed = readers.map((reader) => ({ reader, id: [] as number[], email: [] as number[] }));
  for (const id of range(entities, 1)) {
    const by = id % 2 === 0 ? 'id' : 'email';
    for (const each of inTurn(timed, id >> 1))
      each[by].push(await each.reader.call('timeRead', by, id));
  }
  return timed;
}

/** Gives, for each fleet and user, the ms from the call until the last process dropped it. */
async function timeInvalidations(fleets: Member[][], entities: number): Promise<number[][]> {
  for (const member of fleets.flat()) await member.call('watchDrops');
  const timed = fleets.map((fleet) => ({ fleet, calls: new Map<number, number>() }));
  for (const id of range(entities, 1)) {
    for (const { fleet, calls } of inTurn(timed, id)) {
      calls.set(id, await (fleet[id % fleet.length] as Member).call('invalidate', id));
      await sleep(1);
    }
  }
  return Promise.all(timed.map(({ fleet, calls }) => delaysOf(fleet, calls)));
}

async function delaysOf(fleet: readonly Member[], calls: Map<number, number>): Promise<number[]> {
  const dropsOfAll = () => Promise.all(fleet.map((member) => member.call('drops')));
  await until(
    async () => (await dropsOfAll()).every((drops) => drops.size === calls.size),
    'every process to drop every user',
  );
  const all = await dropsOfAll();
  return [...calls].map(
    ([id, calledAt]) => Math.max(...all.map((drops) => drops.get(id) as number)) - calledAt,
  );
}

/** So that neither build always goes first. */
function inTurn<T>(both: readonly T[], turn: number): readonly T[] {
  return turn % 2 === 0 ? both : [...both].reverse();
}

async function measureCosts(run: Run, url: string, builds: Build[], sizes: typeof FULL) {
  const costs = [];
  for (const build of builds) {
    const child = await run.children.start<typeof loadSubject>('redis/load.ts', 'load', {
      url,
      build,
    });
    costs.push({
      one: await child.call('idle', 1, sizes.heartbeat, IDLE_BEATS),
      hundred: await child.call('idle', 100, sizes.heartbeat, IDLE_BEATS),
      merged: await child.call('burst', sizes.burst),
      longest: await child.call('largeRows', sizes.largeRows),
    });
    await child.stop();
  }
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
