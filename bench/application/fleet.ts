import { startRedis, until } from '../../test/support/redis.js';
import type { Child } from '../harness/children.js';
import { range } from '../harness/statistics.js';
import type { Run } from '../harness/suite.js';
import { send } from '../postgres/traffic.js';
import { moduleOf } from './contenders/index.js';
import type { subject } from './contenders/keyloader.js';
import { checkDatabase, type Databases, exampleFile } from './database.js';
import type { History } from './history.js';
import { Judge } from './judge.js';
import { PAGE_SIZE } from './operations.js';
import type { Workload } from './workload.js';

export const PROCESSES = 3;
const GROUPS_PER_REQUEST = 50;

/** Of the pages and counts that were read again, in all processes. */
export interface Survival {
  asked: number;
  inMemory: number;
}

type Member = Child<typeof subject>;

const EDGES = '{ edges { cursor } }';

/** How to read each kind of group. Its parent is of another type, so `type` counts only these. */
const GROUPS = [
  {
    type: 'Post',
    of: ['users', 'posts', 'author_id'],
    query: (id: number) => `user(id: ${id}) { postCount postConnection ${EDGES} }`,
  },
  {
    type: 'Comment',
    of: ['posts', 'comments', 'post_id'],
    query: (id: number) => `post(id: ${id}) { commentCount comments ${EDGES} }`,
  },
  {
    type: 'Tagging',
    of: ['tags', 'taggings', 'tag_id'],
    query: (id: number) => `tag(name: "tag-${id}") { postCount taggings ${EDGES} }`,
  },
  {
    type: 'User',
    of: ['teams', 'users', 'team_id'],
    query: (id: number) => `team(id: ${id}) { memberCount members(first: ${PAGE_SIZE}) { id } }`,
  },
] as const;

/**
 * Has each process read every group's first page and count, spreads writes over the processes, and
 * reads again. Nothing else is read in between, so a page that was dropped has not come back.
 */
export async function survival(run: Run, databases: Databases, workload: Workload, writes: number) {
  const { history } = workload;
  const redis = await startRedis();
  const fleet: Member[] = [];
  try {
    const databaseUrl = await databases.add();
    const sdl = exampleFile('schema.graphql');
    const params = { server: 'apollo', databaseUrl, sdl, redisUrl: redis.url } as const;
    const join = () => run.children.start<typeof subject>(moduleOf('keyloader'), 'member', params);
    fleet.push(...(await Promise.all(range(PROCESSES).map(join))));
    await readGroups(fleet, history, () => true);

    const judge = new Judge(history);
    for (const member of fleet) {
      const requests = range(writes / PROCESSES).map(() => workload.write());
      judge.countStale(await send(await member.call('url'), requests));
    }
    await messagesArrived(fleet);
    await checkDatabase(databaseUrl, history, judge.version);

    return {
      untouched: await readGroups(fleet, history, (written) => !written),
      written: await readGroups(fleet, history, (written) => written),
    };
  } finally {
    await Promise.all(fleet.map((member) => member.stop()));
    await redis.stop();
  }
}

async function readGroups(
  fleet: readonly Member[],
  history: History,
  wanted: (written: boolean) => boolean,
): Promise<Survival> {
  const total = { asked: 0, inMemory: 0 };
  for (const { type, of, query } of GROUPS) {
    const [parents, table, column] = of;
    const fields = history
      .all(parents, 0)
      .filter(({ id }) => wanted(history.wasWritten(table, column, id, 0)))
      .map(({ id }) => `g${id}: ${query(id)}`);
    const requests = range(Math.ceil(fields.length / GROUPS_PER_REQUEST)).map((at) => {
      const some = fields.slice(at * GROUPS_PER_REQUEST, (at + 1) * GROUPS_PER_REQUEST);
      // Many such requests at once would keep a process busy for longer than the tier's timeout.
      return { body: JSON.stringify({ query: `{ ${some.join(' ')} }` }), inOrder: true };
    });
    for (const member of fleet) {
      const before = (await member.call('stats'))[type];
      for (const { response } of await send(await member.call('url'), requests)) {
        if ('errors' in JSON.parse(response)) throw new Error(`A read failed: ${response}`);
      }
      const { hits, misses } = (await member.call('stats'))[type];
      total.inMemory += hits - before.hits;
      total.asked += hits - before.hits + misses - before.misses;
    }
  }
  return total;
}

/** Messages arrive in order, so a process that has dropped a team has heard all before that. */
async function messagesArrived(fleet: readonly Member[]): Promise<void> {
  await fleet[0]?.call('dropTeam', '1');
  for (const member of fleet) {
    await until(async () => !(await member.call('holdsTeam', '1')), 'the last invalidation');
  }
}
