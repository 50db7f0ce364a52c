import { EXECUTORS } from '../blog/executors.js';
import { POSTS_PER_QUERY, QueryTimer } from '../blog/query-timer.js';
import { postOf, teamOf, userOf } from '../blog/rows.js';
import { instantSource } from '../blog/source.js';
import { CAPACITY } from '../contenders/contender.js';
import {
  type ContenderName,
  labelOf,
  makeContender,
  PEERS,
  SHARING_PEERS,
} from '../contenders/index.js';
import { checkEqual } from '../harness/check.js';
import { withFirstRelease } from '../harness/release.js';
import {
  count,
  fixed,
  percent,
  type Report,
  spread,
  type Target,
  times,
} from '../harness/report.js';
import { describePlan, type Plan, QUICK_PLAN, takeTurns } from '../harness/rounds.js';
import { chosen, type Run, type Suite } from '../harness/suite.js';

type Entrant = ContenderName | 'release';

/** So many that no two posts have the same author or team. */
const SIZES = { posts: 2 ** 29, users: 2 ** 29, teams: 2 ** 29 };
const READS_PER_QUERY = 3 * POSTS_PER_QUERY;

/** Long turns, so that a median does not leave out the collection of evicted rows. */
const PLAN: Plan = { heats: 5, rounds: 8, turnMs: 250, warmUpMs: 800 };

export async function subject({ name, fill }: { name: ContenderName; fill: number }) {
  const source = instantSource({
    post: (id) => postOf(id, SIZES),
    user: (id) => userOf(id, SIZES),
    team: teamOf,
  });
  const contender = await makeContender(name, source);
  const run = await EXECUTORS['graphql-js'](contender.schema);
  const timer = new QueryTimer(contender, run, SIZES, (query) => {
    const ids: string[] = [];
    for (let at = 1; at <= POSTS_PER_QUERY; at++) ids.push(String(query * POSTS_PER_QUERY + at));
    return ids;
  });

  while (timer.queries * POSTS_PER_QUERY < fill) await timer.check();
  return {
    async turn(ms: number): Promise<number> {
      const time = await timer.turn(ms);
      checkEqual('the rows loaded', source.given.rows, timer.queries * READS_PER_QUERY);
      return time;
    },
  };
}

export const miss: Suite = (run) => withFirstRelease(run, (release) => measure(run, release));

async function measure(run: Run, release: string | undefined): Promise<Report> {
  const [plan, fill] = run.options.quick ? [QUICK_PLAN, 0] : [PLAN, CAPACITY];
  const names: Entrant[] = chosen(run, ['keyloader', ...PEERS]);
  if (release !== undefined && names.includes('keyloader')) names.splice(1, 0, 'release');
  const start = (label: Entrant, name: ContenderName, library?: string) =>
    run.children.start<typeof subject>('suites/miss.ts', label, { name, fill }, library);
  const estimate = await takeTurns(run, plan, names, (name) =>
    name === 'release' ? start(name, 'keyloader', release) : start(name, name),
  );
  const ratio = (name: Entrant) => estimate((round) => round(name) / round('dataloader'));
  const fasterThanReleased: Target = {
    claim: 'a third less time than the first release',
    figure: estimate((round) => 1 - round('keyloader') / round('release')).value,
    format: percent,
    holds: (saved) => saved >= 1 / 3,
  };

  return {
    title: 'Every read a miss',
    table: [
      ['Contender', 'µs per query', "Time over DataLoader's", 'Spread'],
      ...names.map((name) => [
        name === 'release' ? 'keyloader, first release' : labelOf(name),
        fixed(estimate((round) => round(name) * 1000).value),
        times(ratio(name).value),
        spread(ratio(name)),
      ]),
    ],
    notes: [
      `The warm query, with ids that never repeat: all ${READS_PER_QUERY} reads go to an instant ` +
        `source. Each shared cache is full, at ${count(CAPACITY)} entities a type, and must evict.`,
      describePlan(plan),
    ],
    targets: [
      ...(release === undefined ? [] : [fasterThanReleased]),
      {
        claim: 'no slower than any peer that shares rows',
        figure:
          Math.min(...SHARING_PEERS.map((peer) => ratio(peer).value)) / ratio('keyloader').value,
        format: (figure) => `the fastest takes ${times(figure)} keyloader's time`,
        holds: (figure) => figure >= 1,
      },
    ],
  };
}
