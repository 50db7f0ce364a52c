import { Random } from '../harness/random.js';
import { percentile, range } from '../harness/statistics.js';
import type { Run } from '../harness/suite.js';
import { durationOf, send } from '../postgres/traffic.js';
import type { subject } from './contenders/dataloader.js';
import { ENTRANTS, type EntrantName, moduleOf } from './contenders/index.js';
import { checkDatabase, type Databases, exampleFile, withDatabases } from './database.js';
import type { History } from './history.js';
import { Judge } from './judge.js';
import type { Request } from './operations.js';
import { type Figures, Results } from './results.js';
import type { ServerName } from './servers/index.js';
import { Workload } from './workload.js';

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
}

/** For a suite that has no other use for the database, whose version it also gives. */
export function raceAlone(run: Run, sizes: ConstructorParameters<typeof Workload>[0], setUp: Race) {
  const workload = new Workload(sizes);
  return withDatabases(workload.history, async (databases) => {
    try {
      return { version: databases.version, results: await race(run, databases, workload, setUp) };
    } finally {
      // Before the database goes.
      await run.children.close();
    }
  });
}

/** Warms each contender's server, and then sends all the same requests, a slice at a time in turn. */
export async function race(
  run: Run,
  databases: Databases,
  workload: Workload,
  { server, names, plan: { warmUp, measured, rounds } }: Race,
): Promise<Results> {
  const [crawl, mixed] = [workload.crawl(), workload.mixed(warmUp)];
  const entrants = [];
  for (const name of names) {
    run.progress(`warming ${name}`);
    const entrant = await enter(run, server, name, await databases.add(), workload.history);
    // DataLoader keeps nothing, so it has only its code to warm.
    await entrant.warm(name === 'dataloader' ? mixed : [...crawl, ...mixed]);
    entrants.push(entrant);
  }

  const random = new Random(1);
  for (const round of range(rounds, 1)) {
    run.progress(`round ${round} of ${rounds}`);
    const slice = workload.mixed(measured / rounds);
    for (const entrant of random.shuffled(entrants)) await entrant.turn(slice);
  }

  const results = new Map<EntrantName, Figures>();
  for (const entrant of entrants) results.set(entrant.name, await entrant.finish());
  return new Results(results);
}

async function enter(
  run: Run,
  on: ServerName,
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
  const latencies: number[] = [];
  let [loads, polls, processorMicros, elapsed, stale] = [0, 0, 0, 0, 0];

  async function ask(requests: readonly Request[]) {
    // A feed polls through the others' turns too, which would make its count depend on their speed.
    const before = await server.call('usage');
    const exchanges = await send(url, requests);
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
    async turn(requests: readonly Request[]): Promise<void> {
      const { exchanges, before, after, stale: found } = await ask(requests);
      loads += after.loads - before.loads;
      polls += after.polls - before.polls;
      processorMicros += after.processorMicros - before.processorMicros;
      stale += found;
      elapsed += durationOf(exchanges);
      latencies.push(...exchanges.map((each) => each.answeredAt - each.sentAt));
    },
    async finish(): Promise<Figures> {
      await server.stop();
      await checkDatabase(databaseUrl, history, judge.version);
      return {
        sqlReads: loads + polls,
        polls,
        processorMicros: processorMicros / latencies.length,
        perSecond: (latencies.length / elapsed) * 1000,
        p50: percentile(latencies, 50),
        p99: percentile(latencies, 99),
        stale,
      };
    },
  };
}
