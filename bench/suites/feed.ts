import { raceAlone } from '../application/race.js';
import { FULL, QUICK } from '../application/scale.js';
import { count, times } from '../harness/report.js';
import { chosen, type Suite } from '../harness/suite.js';
import { CONCURRENCY } from '../postgres/traffic.js';

export const feed: Suite = async (run) => {
  const { sizes, plan } = run.options.quick ? QUICK : FULL;
  const names = chosen(run, ['feed', 'feed-unsynced', 'dataloader', 'map-synced']);
  const { version, results } = await raceAlone(run, sizes, { server: 'apollo', names, plan });

  return {
    title: 'A whole application on the feed',
    table: results.table(),
    notes: [
      'The data, the requests, the warming and the checks are those of the suite `application`, ' +
        `on PostgreSQL ${version}: ${count(plan.measured)} requests, up to ${CONCURRENCY} at a ` +
        `time, in ${plan.rounds} turns. keyloader runs the example with no @cacheInvalidate, no ` +
        "call that invalidates and no immutable key, and with the feed's defaults. Only its " +
        'databases have triggers. The limit invalidates exactly, by hand, and each of its ' +
        'requests waits for a query of the snapshot that it shares with those beside it.',
      'SQL reads are the statements of batch functions, and every statement that the feed or the ' +
        "limit's shared query sends during the contender's own turns. Requests that arrive " +
        'together share a poll, so at a lower concurrency each costs more, up to one poll a ' +
        'request. Without sync() before each request, a mutation still syncs. All writes go ' +
        'through the one server, so that contender has no stale answer here, though it would ' +
        "have after another process's write.",
    ],
    targets: [
      results.savesReads('feed', 85),
      {
        claim: "at least twice DataLoader's requests per second",
        figure: results.ratio('feed', 'dataloader', 'perSecond'),
        format: times,
        holds: (ratio) => ratio >= 2,
      },
      results.isNeverStale('feed'),
    ],
  };
};
