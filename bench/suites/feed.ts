import { OUTSIDE_EVERY } from '../application/outsider.js';
import { raceAlone } from '../application/race.js';
import { FULL, QUICK } from '../application/scale.js';
import { Workload } from '../application/workload.js';
import { count, times } from '../harness/report.js';
import { chosen, type Suite } from '../harness/suite.js';
import { CONCURRENCY } from '../postgres/traffic.js';

export const feed: Suite = async (run) => {
  const { sizes, plan, single: requests } = run.options.quick ? QUICK : FULL;
  const { version, results, single } = await raceAlone(run, new Workload(sizes), {
    server: 'apollo',
    names: chosen(run, ['feed', 'dataloader', 'map-synced']),
    plan,
    single: requests,
    withOutsider: ['feed', 'dataloader'],
  });
  const [headings = [], ...lines] = results.table();
  const oneByOne = single.table().slice(1);

  return {
    title: 'A whole application on the feed',
    table: [
      ['Clients', ...headings],
      ...lines.map((line) => [count(CONCURRENCY), ...line]),
      ...oneByOne.map((line) => ['1', ...line]),
    ],
    notes: [
      'The data, the requests, the warming and the checks are those of the suite `application`, ' +
        `on PostgreSQL ${version}: ${count(plan.measured)} requests, up to ${CONCURRENCY} at a ` +
        `time, and then ${count(requests)} from one client, each in ${plan.rounds} turns. ` +
        'keyloader runs the example with no sync(), no @cacheInvalidate, no call that invalidates ' +
        "and no immutable key. Its feed is given the application's pool, and has its defaults. " +
        `Only its database has triggers. For keyloader and DataLoader, one write in ${OUTSIDE_EVERY} ` +
        'is made by another process in plain SQL. The limit takes all writes itself and ' +
        'invalidates exactly, by hand. Each of its requests waits for a query of the snapshot that ' +
        'it shares with those beside it.',
      "SQL reads are all statements that the server's process sends, on any connection, but for " +
        "the mutations' own. Those that are not loads are the feed's polls, prunes, lookups and " +
        "questions to a connection, or the limit's shared query. Requests that arrive together " +
        'share a poll, so one client pays a poll for each request.',
    ],
    targets: [
      results.savesReads('feed', 90),
      {
        claim: "at least twice DataLoader's requests per second",
        figure: results.ratio('feed', 'dataloader', 'perSecond'),
        format: times,
        holds: (ratio) => ratio >= 2,
      },
      results.isNeverStale('feed'),
      { ...single.isNeverStale('feed'), claim: 'none with one client either' },
    ],
  };
};
