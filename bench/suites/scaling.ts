import { setImmediate } from 'node:timers/promises';
import { checkEqual } from '../harness/check.js';
import { Random } from '../harness/random.js';
import { count, fixed, spread, type Target, times } from '../harness/report.js';
import { describePlan, type Plan, QUICK_PLAN, type Round, takeTurns } from '../harness/rounds.js';
import { range, sum } from '../harness/statistics.js';
import type { Suite } from '../harness/suite.js';
import { CASES, type Case, type CaseName } from '../workloads/growth.js';

const PLAN: Plan = { heats: 3, rounds: 5, turnMs: 60, warmUpMs: 150 };
const FACTOR = 10;

type Side = 'keyloader' | 'map';
type Entrant = `${Side} ${'small' | 'large'}`;

const ENTRANTS: Entrant[] = ['keyloader small', 'keyloader large', 'map small', 'map large'];

export async function subject(params: { name: CaseName; side: Side; size: number }) {
  const { name, side, size } = params;
  const ids = new Random(1).shuffled(range(size, 1));
  const expected = sum(ids);
  const pass = await (CASES[name] as Case)[side](ids);
  return {
    async turn(ms: number): Promise<number> {
      const end = performance.now() + ms;
      let elapsed = 0;
      let operations = 0;
      do {
        await pass.prepare?.();
        await setImmediate();
        const start = performance.now();
        const result = await pass.run();
        elapsed += performance.now() - start;
        operations += size;
        checkEqual(name, result, expected);
      } while (performance.now() < end);
      return elapsed / operations;
    },
  };
}

export const scaling: Suite = async ({ options, children, progress }) => {
  const plan = options.quick ? QUICK_PLAN : PLAN;
  const table = [
    [
      'What grows',
      'From',
      'ns per operation',
      'Growth',
      "Map's growth",
      "Over the Map's",
      'Spread',
    ],
  ];
  const targets: Target[] = [];

  for (const name of Object.keys(CASES) as CaseName[]) {
    const small = options.quick ? 20 : CASES[name].size;
    const run = { progress: (text: string) => progress(`${name}, ${text}`) };
    const estimate = await takeTurns(run, plan, ENTRANTS, (entrant) =>
      children.start<typeof subject>('suites/scaling.ts', `${name} ${entrant}`, {
        name,
        side: entrant.startsWith('map') ? 'map' : 'keyloader',
        size: entrant.endsWith('large') ? small * FACTOR : small,
      }),
    );
    const nanos = (entrant: Entrant) => fixed(estimate((round) => round(entrant) * 1e6).value);
    // A Map that gets cheaper, by spreading a fixed cost, counts as one that does not grow.
    const excess = estimate(
      (round) => growth(round, 'keyloader') / Math.max(1, growth(round, 'map')),
    );
    table.push([
      name,
      count(small),
      `${nanos('keyloader small')} → ${nanos('keyloader large')}`,
      times(estimate((round) => growth(round, 'keyloader')).value),
      times(estimate((round) => growth(round, 'map')).value),
      times(excess.value),
      spread(excess),
    ]);
    targets.push({
      claim: `${name} grows no faster than with a Map`,
      figure: excess.value,
      format: () => `${times(excess.value)}, ${spread(excess)}`,
      holds: (median) => median <= 1,
    });
  }
  return {
    title: 'Ten times the size',
    table,
    notes: [
      'Growth is the cost per operation at ten times the size, over that at the size given. ' +
        'A Map does the same work at both sizes, and its growth counts as at least 1.',
      describePlan(plan),
    ],
    targets,
  };
};

function growth(round: Round<Entrant>, side: Side): number {
  return round(`${side} large`) / round(`${side} small`);
}
