import { labelOf } from '../contenders/index.js';
import { count } from '../harness/report.js';
import type { Suite } from '../harness/suite.js';
import { race } from '../postgres/race.js';

const SHARE = 0.05;

export const mutations: Suite = async (run) => {
  const { figure, table, notes } = await race(run, SHARE);
  return {
    title: `Apollo on PostgreSQL, with ${SHARE * 100}% mutations`,
    table,
    notes: [
      ...notes,
      'A mutation renames a user, and every contender drops that user under all three keys ' +
        'before it answers. An answer is stale if it holds a user older than a mutation that ' +
        'was acknowledged before the request was sent.',
    ],
    targets: (['keyloader', 'keyloader-wait'] as const).map((name) => ({
      claim: `no stale answer from ${labelOf(name)}`,
      figure: figure(name, 'stale'),
      format: count,
      holds: (stale) => stale === 0,
    })),
  };
};
