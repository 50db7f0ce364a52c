import { raceAlone } from '../application/race.js';
import { FULL, QUICK } from '../application/scale.js';
import { Workload } from '../application/workload.js';
import { count, times } from '../harness/report.js';
import { chosen, type Suite } from '../harness/suite.js';
import { CONCURRENCY } from '../postgres/traffic.js';

/** Compiled queries leave the server little else to do, so the cache's own cost shows. */
export const mercurius: Suite = async (run) => {
  const { sizes, longPlan: plan } = run.options.quick ? QUICK : FULL;
  const names = chosen(run, ['keyloader', 'feed', 'dataloader', 'map', 'map-synced']);
  const { version, results } = await raceAlone(run, new Workload(sizes), {
    server: 'mercurius',
    names,
    plan,
  });

  return {
    title: 'A whole application on Mercurius',
    table: results.table(),
    notes: [
      'The data, the requests, the contenders and the checks are those of the suites ' +
        `\`application\` and \`feed\`, on Mercurius with jit and PostgreSQL ${version}. After the ` +
        `visit to every page and ${count(plan.warmUp)} requests, the next ${count(plan.measured)} ` +
        `are measured, up to ${CONCURRENCY} at a time, in ${plan.rounds} turns.`,
      "Processor time is that of all threads of the server's process, in user and system mode, " +
        "during the contender's own turns. It leaves out the database and the client.",
    ],
    targets: [
      {
        claim: 'at most 1.1 times the processor time of Maps kept by hand',
        figure: results.ratio('keyloader', 'map', 'processorMicros'),
        format: times,
        holds: (ratio) => ratio <= 1.1,
      },
      results.isNeverStale('keyloader'),
      results.isNeverStale('feed'),
    ],
  };
};
