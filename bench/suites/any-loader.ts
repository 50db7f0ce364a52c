import { OUTSIDE_EVERY } from '../application/outsider.js';
import { raceAlone } from '../application/race.js';
import type { Results } from '../application/results.js';
import { FULL, QUICK } from '../application/scale.js';
import { Workload, WRITE_SHARE } from '../application/workload.js';
import { count, type Target, times } from '../harness/report.js';
import { chosen, type Suite } from '../harness/suite.js';
import { CONCURRENCY } from '../postgres/traffic.js';

const WRITE_SHARES = [WRITE_SHARE, WRITE_SHARE / 10];

export const anyLoader: Suite = async (run) => {
  const { sizes, plan: short, longPlan } = run.options.quick ? QUICK : FULL;
  // With no visit to every page, it takes as many requests for the code to be compiled.
  const plan = { ...short, warmUp: longPlan.warmUp };
  const races = [];
  for (const share of WRITE_SHARES) {
    const found = await raceAlone(run, new Workload(sizes, share), {
      server: 'apollo',
      names: chosen(run, ['shared', 'dataloader', 'map-tables']),
      plan,
      withOutsider: ['shared', 'dataloader'],
      skipsCrawl: true,
    });
    races.push({ writes: `${share * 100}%`, ...found });
  }

  return {
    title: 'A whole application, with every loader shared and no keys',
    table: races.flatMap(({ writes, results }, at) => {
      const [headings = [], ...lines] = results.table();
      const labelled = lines.map((line) => [writes, ...line]);
      return at === 0 ? [['Writes', ...headings], ...labelled] : labelled;
    }),
    notes: [
      'The data, the requests and the checks are those of the suite `application`, on PostgreSQL ' +
        `${races[0]?.version}: ${count(plan.warmUp)} requests to warm, and ${count(plan.measured)} ` +
        `measured, up to ${CONCURRENCY} at a time, in ${plan.rounds} turns. keyloader runs the ` +
        "DataLoader contender's loaders and resolvers, each loader shared through one cache with no " +
        'keys. Its feed watches the tables, and no code invalidates. For keyloader and DataLoader, ' +
        `one write in ${OUTSIDE_EVERY} is made by another process in plain SQL. The limit keeps ` +
        'the same loaders for ever, takes all writes itself, and after each empties by hand the ' +
        'loaders that read its table. It never asks the database whether another has written.',
      "SQL reads are all statements that the server's process sends, but for the mutations' own. " +
        "So they include the feed's polls, in the targets too. The polls and the feed's few " +
        'lookups are those that are not loads.',
    ],
    targets: races.flatMap(({ writes, results }) =>
      targetsOf(results).map((target) => ({
        ...target,
        claim: `at ${writes} writes, ${target.claim}`,
      })),
    ),
  };
};

function targetsOf(results: Results): Target[] {
  return [
    {
      claim: "at most 1.15 times the limit's SQL reads, polls included",
      figure: results.ratio('shared', 'map-tables', 'sqlReads'),
      format: times,
      holds: (ratio) => ratio <= 1.15,
    },
    {
      claim: 'more requests per second than DataLoader',
      figure: results.ratio('shared', 'dataloader', 'perSecond'),
      format: times,
      holds: (ratio) => ratio > 1,
    },
    { ...results.isNeverStale('shared'), claim: 'no stale answer' },
  ];
}
