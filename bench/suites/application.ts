import { MAX_ENTRIES } from '../application/contenders/index.js';
import { withDatabases } from '../application/database.js';
import { PROCESSES, type Survival, survival } from '../application/fleet.js';
import { PAGE_SIZE } from '../application/operations.js';
import { race } from '../application/race.js';
import { FULL, QUICK } from '../application/scale.js';
import {
  PER_POST,
  READ_MIX,
  SIGNED_IN_SHARE,
  Workload,
  WRITE_MIX,
  WRITE_SHARE,
} from '../application/workload.js';
import { count, percent, times } from '../harness/report.js';
import { chosen, type Suite } from '../harness/suite.js';
import { CONCURRENCY } from '../postgres/traffic.js';

export const application: Suite = async (run) => {
  const scale = run.options.quick ? QUICK : FULL;
  const names = chosen(run, ['keyloader', 'dataloader', 'map', 'response-cache']);
  const workload = new Workload(scale.sizes);

  const { version, results, groups } = await withDatabases(workload.history, async (databases) => {
    try {
      const { results } = await race(run, databases, workload, {
        server: 'apollo',
        names,
        plan: scale.plan,
      });
      const measured = { version: databases.version, results, groups: undefined };
      if (!names.includes('keyloader')) return measured;
      run.progress(`${PROCESSES} processes on Redis`);
      const groups = await survival(run, databases, new Workload(scale.sizes), scale.fleetWrites);
      return { ...measured, groups };
    } finally {
      // Before the database goes.
      await run.children.close();
    }
  });

  return {
    title: 'A whole application',
    table: results.table(),
    notes: [...method(scale, version), ...(groups ? [fleetNote(scale.fleetWrites, groups)] : [])],
    targets: [
      results.savesReads('keyloader', 90),
      {
        claim: "at most 1.15 times the limit's SQL reads",
        figure: results.ratio('keyloader', 'map', 'sqlReads'),
        format: times,
        holds: (ratio) => ratio <= 1.15,
      },
      results.isNeverStale('keyloader'),
      {
        claim: `with ${PROCESSES} processes on Redis, groups that nobody wrote to stay cached`,
        figure: groups ? groups.untouched.inMemory / groups.untouched.asked : Number.NaN,
        format: percent,
        holds: (kept) => kept === 1,
      },
    ],
  };
};

function method({ sizes, plan }: typeof FULL, version: string): string[] {
  const shares = (mix: Record<string, number>) =>
    Object.entries(mix)
      .map(([name, share]) => `${name} ${share}%`)
      .join(', ');
  return [
    `The example's schema and SQL, over HTTP on PostgreSQL ${version}: ${count(sizes.users)} ` +
      `users in ${sizes.teams} teams, ${sizes.tags} tags, and ${count(sizes.posts)} posts that ` +
      `start with ${PER_POST.comments} comments, ${PER_POST.likes} likes and ${PER_POST.tags} ` +
      'tags each. Each contender has its own process and database. To warm it, every post, ' +
      `author, tag and team is visited once, and ${count(plan.warmUp)} requests of the mix ` +
      'follow; DataLoader, which keeps nothing, gets only the latter. ' +
      `The next ${count(plan.measured)} are measured, up to ${CONCURRENCY} at a time, in ` +
      `${plan.rounds} turns. SQL reads are the statements of batch functions.`,
    `The pages that are read: ${shares(READ_MIX)}. A list has up to ${PAGE_SIZE} posts, and each ` +
      "post comes with its author, tags, two counts and the viewer's flag. Posts (newest first), " +
      "users, tags and teams are drawn by Zipf's law, for reads and writes alike, and " +
      `${SIGNED_IN_SHARE * 100}% of the readers are signed in. Of all requests, ` +
      `${WRITE_SHARE * 100}% are writes: ${shares(WRITE_MIX)}.`,
    `keyloader runs the example's cache and resolvers, with room for ${count(MAX_ENTRIES)} ` +
      'entries of each type and no refresh. The limit keeps every answer for ever: an edit drops ' +
      "only its row, and a row that joins or leaves a group drops that group's pages and count. " +
      'The response cache runs on Yoga, in front of DataLoaders, with a session for each viewer; ' +
      "the others run on Apollo Server. It invalidates the entities in a mutation's payload, and " +
      'by hand the front page and the entities that a payload cannot show.',
    'Writes go one at a time, among the reads, and one that has to wait holds up the requests ' +
      'behind it. So every state of the database is known, and the last is compared with its ' +
      'tables. An answer is stale if one of its rows, pages, counts or ' +
      'flags is older than a write that was acknowledged before the request was sent. An answer ' +
      'that was never true ends the run.',
  ];
}

function fleetNote(writes: number, groups: Record<'untouched' | 'written', Survival>): string {
  const kept = ({ inMemory, asked }: Survival) => `${count(inMemory)} of ${count(asked)}`;
  return (
    `On Redis, each of ${PROCESSES} keyloader processes reads the first page and the count of ` +
    "every author's posts, post's comments, tag's posts and team's members. They share " +
    `${writes} writes of the mix, and then read again. Of the groups that nobody wrote to, ` +
    `${kept(groups.untouched)} answers came from memory; of the others, ${kept(groups.written)}.`
  );
}
