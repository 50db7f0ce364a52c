import { EXECUTORS } from '../blog/executors.js';
import { POSTS_PER_QUERY, QueryTimer } from '../blog/query-timer.js';
import { postOf, teamOf, userOf, widened } from '../blog/rows.js';
import { instantSource } from '../blog/source.js';
import { CAPACITY } from '../contenders/contender.js';
import { type ContenderName, labelOf, makeContender, PEERS } from '../contenders/index.js';
import { checkEqual } from '../harness/check.js';
import { count, fixed, type Report, spread, type Target, times } from '../harness/report.js';
import { describePlan, type Plan, QUICK_PLAN, takeTurns } from '../harness/rounds.js';
import { chosen, type Run, type Suite } from '../harness/suite.js';

/** So many that no two posts have the same author or team. */
const SIZES = { posts: 2 ** 29, users: 2 ** 29, teams: 2 ** 29 };
const READS_PER_QUERY = 3 * POSTS_PER_QUERY;

/** Long turns, so that a median does not leave out the collection of evicted rows. */
const PLAN: Plan = { heats: 5, rounds: 8, turnMs: 250, warmUpMs: 800 };

interface Params {
  readonly name: ContenderName;
  readonly fill: number;
  readonly isWide: boolean;
}

export async function subject({ name, fill, isWide }: Params) {
  const shaped = <Row extends { id: number }>(row: Row) => (isWide ? widened(row) : row);
  const source = instantSource({
    post: (id) => shaped(postOf(id, SIZES)),
    user: (id) => shaped(userOf(id, SIZES)),
    team: (id) => shaped(teamOf(id)),
  });
  const { schema, context } = await makeContender(name, source);
  const timer = new QueryTimer(await EXECUTORS['graphql-js'](schema), (query) => {
    const ids: string[] = [];
    for (let at = 1; at <= POSTS_PER_QUERY; at++) ids.push(String(query * POSTS_PER_QUERY + at));
    return { context: context(), ids, sizes: SIZES };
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

export const miss: Suite = (run) => measure(run, false);

/** keyloader looks into each row that it keeps, and no peer does, so the row's shape matters. */
export const missWide: Suite = (run) => measure(run, true);

const WIDE_NOTE =
  'Each row also has two Dates, and a JSON column that holds a list and an object. The query does ' +
  'not ask for them.';

async function measure(run: Run, isWide: boolean): Promise<Report> {
  const [plan, fill] = run.options.quick ? [QUICK_PLAN, 0] : [PLAN, CAPACITY];
  const names = chosen<ContenderName>(run, ['keyloader', ...PEERS]);
  const estimate = await takeTurns(run, plan, names, (name) =>
    run.children.start<typeof subject>('suites/miss.ts', name, { name, fill, isWide }),
  );
  const ratio = (name: ContenderName) => estimate((round) => round(name) / round('dataloader'));
  const target: Target = {
    claim: "no worse than 1.75 times DataLoader's time",
    figure: ratio('keyloader').value,
    format: times,
    holds: (figure) => figure <= 1.75,
  };

  return {
    title: `Every read a miss${isWide ? ', with Dates and JSON' : ''}`,
    table: [
      ['Contender', 'µs per query', "Time over DataLoader's", 'Spread'],
      ...names.map((name) => [
        labelOf(name),
        fixed(estimate((round) => round(name) * 1000).value),
        times(ratio(name).value),
        spread(ratio(name)),
      ]),
    ],
    notes: [
      `The warm query, with ids that never repeat: all ${READS_PER_QUERY} reads go to an instant ` +
        `source. Each shared cache is full, at ${count(CAPACITY)} entities a type, and must evict.`,
      ...(isWide ? [WIDE_NOTE] : []),
      describePlan(plan),
    ],
    targets: isWide ? [] : [target],
  };
}
