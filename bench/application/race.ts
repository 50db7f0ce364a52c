import { Random } from '../harness/random.js';
import { percentile, range } from '../harness/statistics.js';
import type { Run } from '../harness/suite.js';
import { CONCURRENCY, durationOf, send } from '../postgres/traffic.js';
import type { subject } from './contenders/dataloader.js';
import { ENTRANTS, type EntrantName, moduleOf } from './contenders/index.js';
import { checkDatabase, type Databases, exampleFile, withDatabases } from './database.js';
import type { History } from './history.js';
import { Judge } from './judge.js';
import type { Request } from './operations.js';
import { connectOutsider } from './outsider.js';
import { type Figures, Results } from './results.js';
import type { ServerName } from './servers/index.js';
import type { Workload } from './workload.js';

export interface Plan {
  /** Requests of the mix that follow the crawl, and are not measured. */
  readonly warmUp: number;
  readonly measured: number;
  readonly rounds: number;
}

export interface Race {
  readonly server: ServerName;
  readonly names: readonly EntrantName[];
  readonly plan: Plan;
  /** How many further requests are measured with one client. */
  readonly single?: number;
  /** The contenders of whose writes another process makes some. */
  readonly withOutsider?: readonly EntrantName[];
  /** Whether to warm with the mix alone, as where writes soon undo a visit to every page. */
  readonly skipsCrawl?: boolean;
}

/** For a suite that has no other use for the database, whose version it also gives. */
export function raceAlone(run: Run, workload: Workload, setUp: Race) {
  return withDatabases(workload.history, async (databases) => {
    try {
      return { version: databases.version, ...(await race(run, databases, workload, setUp)) };
    } finally {
      // Before the database goes.
      await run.children.stopAll();
    }
  });
}

/** Warms each contender's server, and then sends all the same requests, a slice at a time in turn. */
export async function race(
  run: Run,
  databases: Databases,
  workload: Workload,
  setUp: Race,
): Promise<{ results: Results; single: Results }> {
  const { names, plan, single = 0 } = setUp;
  const { warmUp, measured, rounds } = plan;
  const [crawl, mixed] = [setUp.skipsCrawl ? [] : workload.crawl(), workload.mixed(warmUp)];
  const entrants: Awaited<ReturnType<typeof enter>>[] = [];
  for (const name of names) {
    run.progress(`warming ${name}`);
    const entrant = await enter(run, setUp, name, await databases.add(), workload.history);
    // DataLoader keeps nothing, so it has only its code to warm.
    await entrant.warm(name === 'dataloader' ? mixed : [...crawl, ...mixed]);
    entrants.push(entrant);
  }

  const random = new Random(1);
  async function measure(requests: number, clients: number): Promise<Results> {
    for (const round of range(requests > 0 ? rounds : 0, 1)) {
      run.progress(`${clients} at a time, round ${round} of ${rounds}`);
      const slice = workload.mixed(requests / rounds);
      for (const entrant of random.shuffled(entrants)) await entrant.turn(slice, clients);
    }
    return new Results(new Map(entrants.map((entrant) => [entrant.name, entrant.takeFigures()])));
  }

  const found = { results: await measure(measured, CONCURRENCY), single: await measure(single, 1) };
  for (const entrant of entrants) await entrant.finish();
  return found;
}

async function enter(
  run: Run,
  { server: on, withOutsider = [] }: Race,
  name: EntrantName,
  databaseUrl: string,
  history: History,
) {
  const params = {
    server: on,
    databaseUrl,
    sdl: exampleFile('schema.graphql'),
    syncs: 'syncs' in ENTRANTS[name],
  };
  const server = await run.children.start<typeof subject>(moduleOf(name), name, params);
  const url = await server.call('url');
  const judge = new Judge(history);
  const outsider = withOutsider.includes(name) ? await connectOutsider(databaseUrl) : undefined;
  let latencies: number[] = [];
  let [loads, polls, processorMicros, elapsed, stale] = [0, 0, 0, 0, 0];

  async function ask(requests: readonly Request[], count = CONCURRENCY) {
    const before = await server.call('usage');
    const exchanges = await send(url, requests, { count, divert: (it) => outsider?.divert(it) });
    const after = await server.call('usage');
    try {
      return { exchanges, before, after, stale: judge.countStale(exchanges) };
    } catch (cause) {
      throw new Error(`${name} failed.`, { cause });
    }
  }

  return {
    name,
    warm: ask,
    async turn(requests: readonly Request[], clients: number): Promise<void> {
      const { exchanges, before, after, stale: found } = await ask(requests, clients);
      loads += after.loads - before.loads;
      polls += after.polls - before.polls;
      processorMicros += after.processorMicros - before.processorMicros;
      stale += found;
      elapsed += durationOf(exchanges);
      latencies.push(...exchanges.map((each) => each.answeredAt - each.sentAt));
    },
    /** Of the turns since the last call. */
    takeFigures(): Figures {
      const figures = {
        sqlReads: loads + polls,
        polls,
        processorMicros: processorMicros / latencies.length,
        perSecond: (latencies.length / elapsed) * 1000,
        p50: percentile(latencies, 50),
        p99: percentile(latencies, 99),
        stale,
      };
      [loads, polls, processorMicros, elapsed, stale, latencies] = [0, 0, 0, 0, 0, []];
      return figures;
    },
    async finish(): Promise<void> {
      await server.stop();
      await outsider?.close();
      await checkDatabase(databaseUrl, history, judge.version);
    },
  };
}
