import { EXECUTORS, type Executor } from '../blog/executors.js';
import { POSTS_PER_QUERY, QueryTimer } from '../blog/query-timer.js';
import { SET_UPS, type SetUp, TENANTS } from '../blog/warm-queries.js';
import { type ContenderName, labelOf, PEERS } from '../contenders/index.js';
import { checkEqual } from '../harness/check.js';
import { fixed, type Panel, type Report, spread, times } from '../harness/report.js';
import { describePlan, type Plan, QUICK_PLAN, takeTurns } from '../harness/rounds.js';
import { sum } from '../harness/statistics.js';
import { chosen, type Run, type Suite } from '../harness/suite.js';

const PLAN: Plan = { heats: 7, rounds: 25, turnMs: 10, warmUpMs: 600 };

interface Variant {
  readonly executor: Executor;
  readonly setUp: SetUp;
  /** The target: the most of the best peer's time that keyloader may take. */
  readonly target?: { readonly claim: string; readonly most: number };
}

export async function subject({ name, executor, setUp }: Variant & { name: ContenderName }) {
  const { schema, queryAt, cycle, blogs } = await SET_UPS[setUp](name);
  const timer = new QueryTimer(await EXECUTORS[executor](schema), queryAt);
  const loaded = () => blogs.map(({ source }) => source.given.rows);

  while (timer.queries < cycle) await timer.check();
  const filled = loaded();
  const underloaded = blogs.filter(
    ({ sizes, source }) => source.given.rows < sum(Object.values(sizes)),
  );
  checkEqual("the tenants that were given another's rows", underloaded.length, 0);
  return {
    async turn(ms: number): Promise<number> {
      const time = await timer.turn(ms);
      if (name !== 'dataloader') checkEqual('the rows loaded', loaded(), filled);
      return time;
    },
  };
}

const NO_SLOWER = { claim: 'no slower than any peer', most: 1 };

export const warm: Suite = (run) =>
  measure(run, { executor: 'graphql-js', setUp: 'global', target: NO_SLOWER });

/** A compiled query shows the cache's own cost, which graphql-js hides. */
export const warmJit: Suite = (run) =>
  measure(run, { executor: 'graphql-jit', setUp: 'global', target: NO_SLOWER });

export const warmTenants: Suite = (run) =>
  measure(run, { executor: 'graphql-js', setUp: 'tenants' });

export const warmJitTenants: Suite = (run) =>
  measure(run, {
    executor: 'graphql-jit',
    setUp: 'tenants',
    target: { claim: 'within a tenth of the best peer', most: 1.1 },
  });

const TENANTS_NOTE =
  `${TENANTS} tenants take turns, with the same ids and rows of their own. Every contender's ` +
  'request has a tenant, a flag for a transaction and a new AbortSignal. keyloader takes `scope`, ' +
  '`bypass` and `signal` from the context. The Map and the peers have caches for each tenant, and ' +
  'look at all three once, as they make the context.';

async function measure(run: Run, { executor, setUp, target }: Variant): Promise<Report> {
  const plan = run.options.quick ? QUICK_PLAN : PLAN;
  const names = chosen<ContenderName>(run, ['map', 'keyloader', ...PEERS]);
  const estimate = await takeTurns(run, plan, names, (name) =>
    run.children.start<typeof subject>('suites/warm.ts', name, { name, executor, setUp }),
  );
  const ratio = (a: ContenderName, b: ContenderName) => estimate((round) => round(a) / round(b));
  const micros = (name: ContenderName) => estimate((round) => round(name) * 1000).value;
  const overBestPeer = Math.max(...PEERS.map((peer) => ratio('keyloader', peer).value));
  const hasTenants = setUp === 'tenants';
  const panel: Panel = {
    title: `Time for a warm query${names.includes('map') ? ", over a bare Map's" : ''}`,
    caption: `${POSTS_PER_QUERY} posts with authors and teams, through ${executor}. Shorter is better.`,
    bars: names.map((name) => {
      const value = names.includes('map') ? ratio(name, 'map').value : micros(name);
      const text = names.includes('map') ? times(value) : fixed(value, 0, ' µs');
      return { label: labelOf(name), value, text, ours: name === 'keyloader' };
    }),
  };

  return {
    title: `A warm query${hasTenants ? ' with tenants' : ''}, through ${executor}`,
    table: [
      ['Contender', 'µs per query', "Time over the Map's", 'Spread', "Time over keyloader's"],
      ...names.map((name) => [
        labelOf(name),
        fixed(micros(name)),
        times(ratio(name, 'map').value),
        spread(ratio(name, 'map')),
        times(ratio(name, 'keyloader').value),
      ]),
    ],
    notes: [
      `${POSTS_PER_QUERY} posts by id, each with its author and team, through ${executor}. ` +
        'Every shared cache holds all rows; DataLoader per request reads an instant source.',
      ...(hasTenants ? [TENANTS_NOTE] : []),
      describePlan(plan),
    ],
    targets: (target ? [target] : []).map(({ claim, most }) => ({
      claim,
      figure: overBestPeer,
      format: (figure) => `${fixed(figure, 3, '×')} the best peer's time`,
      holds: (figure) => figure <= most,
    })),
    ...(!hasTenants && { panel }),
  };
}
