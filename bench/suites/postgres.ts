import { labelOf } from '../contenders/index.js';
import { count, percent, type Target, times } from '../harness/report.js';
import type { Suite } from '../harness/suite.js';
import { RIVALS, race } from '../postgres/race.js';

export const postgres: Suite = async (run) => {
  const { names, figure, table, notes } = await race(run, 0);
  const fewest = (what: 'queries' | 'rows'): Target => ({
    claim: `the fewest ${what} of all`,
    figure: figure('keyloader', what) - Math.min(...RIVALS.map((name) => figure(name, what))),
    format: (excess) =>
      `${count(Math.abs(excess))} ${excess < 0 ? 'fewer' : 'more'} than the best peer`,
    holds: (excess) => excess <= 0,
  });

  return {
    title: 'Apollo on PostgreSQL',
    table,
    notes,
    targets: [
      fewest('queries'),
      fewest('rows'),
      {
        claim: 'at least 90% fewer queries than DataLoader',
        figure: 1 - figure('keyloader', 'queries') / figure('dataloader', 'queries'),
        format: percent,
        holds: (saved) => saved >= 0.9,
      },
      {
        claim: "at least twice DataLoader's requests/s",
        figure: figure('keyloader', 'perSecond') / figure('dataloader', 'perSecond'),
        format: times,
        holds: (ratio) => ratio >= 2,
      },
    ],
    panel: {
      title: 'SQL queries, from cold',
      caption: 'The same skewed requests to Apollo Server on PostgreSQL. Shorter is better.',
      bars: names.map((name) => ({
        label: labelOf(name),
        value: figure(name, 'queries'),
        text: count(figure(name, 'queries')),
        ours: name.startsWith('keyloader'),
      })),
    },
  };
};
