import { type Post, postOf, teamOf, userOf } from '../blog/rows.js';
import { instantSource } from '../blog/source.js';
import { CAPACITY } from '../contenders/contender.js';
import { checkEqual } from '../harness/check.js';
import { Random } from '../harness/random.js';
import { count, fixed, type Report, spread, times } from '../harness/report.js';
import { describePlan, type Plan, QUICK_PLAN, takeTurns } from '../harness/rounds.js';
import { range } from '../harness/statistics.js';
import { chosen, type Run, type Suite } from '../harness/suite.js';
import { timeRequests } from '../harness/time-requests.js';
import { READER_NAMES, READERS, type Reader, type Rows } from '../lists/readers.js';
import { SHARERS } from '../lists/sharers.js';

const LENGTHS = [10, 1000];
const SIZES = { posts: 5000, users: 200, teams: 20 };

export const WARM_PLAN: Plan = { heats: 5, rounds: 15, turnMs: 10, warmUpMs: 400 };
/** Long turns, so that a median does not leave out the collection of evicted rows. */
const COLD_PLAN: Plan = { heats: 5, rounds: 6, turnMs: 120, warmUpMs: 500 };

export const ALL_READERS = { ...READERS, ...SHARERS } satisfies Record<string, Reader>;
export type ReaderName = keyof typeof ALL_READERS;

interface Params {
  readonly name: ReaderName;
  readonly length: number;
  readonly isWarm: boolean;
}

export async function subject({ name, length, isWarm }: Params) {
  const stored = isWarm ? range(SIZES.posts, 1).map((id) => postOf(id, SIZES)) : undefined;
  const source = instantSource({
    post: (id) => (stored ? (stored[id - 1] as Post) : postOf(id, SIZES)),
    user: (id) => userOf(id, SIZES),
    team: teamOf,
  });
  const read = ALL_READERS[name].make(source.postsById);
  const idsAt = isWarm ? repeatingLists(length) : newLists(length);
  let requests = 0;

  async function check(): Promise<void> {
    const ids = idsAt(requests++);
    const posts = ids.map((id) => postOf(id, SIZES));
    checkEqual('the list', await read(ids), posts);
  }

  function glance(rows: Rows): void {
    if (rows.length !== length) checkEqual("the list's length", rows.length, length);
  }

  while (requests * length < (isWarm ? SIZES.posts : CAPACITY)) await check();
  return {
    /** Gives the ms per value. */
    async turn(ms: number): Promise<number> {
      await check();
      const time = await timeRequests(ms, () => read(idsAt(requests++)), glance);
      const hits = isWarm && name !== 'dataloader';
      checkEqual('the rows loaded', source.given.rows, hits ? SIZES.posts : requests * length);
      return time / length;
    },
  };
}

function repeatingLists(length: number): (at: number) => number[] {
  const ids = new Random(1).shuffled(range(SIZES.posts, 1));
  const lists = range(SIZES.posts / length).map(() => ids.splice(0, length));
  return (at) => lists[at % lists.length] as number[];
}

/** Not by `range`, which would take longer than the Map does. */
function newLists(length: number): (at: number) => number[] {
  const offsets = range(length, 1);
  return (at) => offsets.map((offset) => at * length + offset);
}

/** Gives each reader's ms per value. */
export function timeLists(
  run: Run,
  plan: Plan,
  names: readonly ReaderName[],
  list: Omit<Params, 'name'>,
) {
  return takeTurns(run, plan, names, (name) =>
    run.children.start<typeof subject>('suites/lists.ts', `${name} ${list.length}`, {
      name,
      ...list,
    }),
  );
}

export const listsWarm: Suite = (run) => measure(run, true);

export const listsCold: Suite = (run) => measure(run, false);

async function measure(run: Run, isWarm: boolean): Promise<Report> {
  const fullPlan = isWarm ? WARM_PLAN : COLD_PLAN;
  const plan = run.options.quick ? QUICK_PLAN : fullPlan;
  const names = chosen(run, READER_NAMES);
  const lines: string[][] = [];
  for (const length of LENGTHS) {
    run.progress(`lists of ${count(length)}`);
    const estimate = await timeLists(run, plan, names, { length, isWarm });
    const ratio = (a: ReaderName, b: ReaderName) => estimate((round) => round(a) / round(b));
    lines.push(
      ...names.map((name) => [
        ALL_READERS[name].label,
        count(length),
        fixed(estimate((round) => round(name) * 1e6).value),
        times(ratio(name, 'map').value),
        times(ratio(name, 'dataloader').value),
        spread(ratio(name, 'dataloader')),
      ]),
    );
  }

  return {
    title: `A list without GraphQL, ${isWarm ? 'warm' : 'cold'}`,
    table: [
      ['Contender', 'Values', 'ns per value', "Time over the Map's", "Over DataLoader's", 'Spread'],
      ...lines,
    ],
    notes: [
      'Each request is a task of its own, which makes its loaders and reads a list of posts by ' +
        'id. Loaders and `get` are called for each value, and `getMany` once. The source is instant.',
      isWarm
        ? `Every shared cache holds all ${count(SIZES.posts)} rows.`
        : `Ids never repeat. Each shared cache is full, at ${count(CAPACITY)} entities, and must ` +
          'evict; the Map is emptied instead.',
      describePlan(plan),
    ],
    targets: [],
  };
}
