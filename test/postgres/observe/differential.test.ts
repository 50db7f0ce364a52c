import { createCache } from 'keyloader';
import { expect, it } from 'vitest';
import { Random } from '../../../bench/harness/random.js';
import { BY_ID, connection, describeObserved, observed, rowsOf } from './support.js';

const SEEDS = (process.env.SEEDS ?? '1,2,3').split(',').map(Number);
const STEPS = 120;
const IDS = [1, 2, 3, 4];

/** Each gives a row for some ids. */
const SOURCES = [
  'SELECT id, name FROM teams',
  'SELECT id, name FROM notes',
  'SELECT t.id, t.name || n.name AS name FROM teams t JOIN notes n USING (id)',
  "SELECT 1 AS id, 'fixed' AS name",
];
/** What a row may show beside its own columns. */
const EXTRAS = [
  'p.id',
  't.name',
  '(SELECT count(*) FROM notes n WHERE n.id = p.id)',
  '(SELECT max(name) FROM people b WHERE b.id = p.boss_id)',
  '(SELECT max(name) FROM inner_view v WHERE v.id = p.id)',
  '(SELECT max(name) FROM outer_view v WHERE v.id = p.team_id)',
  'label(p.id)',
];
const CONDITIONS = ['true', 'id IN (SELECT id FROM notes)', 'label(id) IS NOT NULL', 'id <> 2'];

/** Definitions, changes and queries, all drawn from one seed. */
function worldOf(seed) {
  const random = new Random(seed);
  const pick = (items) => items[random.below(items.length)];
  const id = () => pick(IDS);
  const word = () => `'w${random.below(1000)}'`;
  const definitions = [
    () => `CREATE OR REPLACE VIEW inner_view AS ${pick(SOURCES)}`,
    () => `CREATE OR REPLACE VIEW outer_view AS ${pick([...SOURCES, 'TABLE inner_view'])}`,
    () => `CREATE OR REPLACE FUNCTION label(int) RETURNS text LANGUAGE sql STABLE
      AS $$ SELECT max(name) FROM (${pick([...SOURCES, 'TABLE outer_view'])}) s WHERE id = $1 $$`,
    () =>
      `DROP POLICY IF EXISTS shown ON people; CREATE POLICY shown ON people USING (${pick(CONDITIONS)})`,
    () => `ALTER TABLE people ${pick(['ENABLE', 'ENABLE', 'DISABLE'])} ROW LEVEL SECURITY`,
  ];
  const put = (table, values, at = id()) =>
    `DELETE FROM ${table} WHERE id = ${at}; INSERT INTO ${table} VALUES (${at}, ${values})`;
  const writes = [
    () => put('people', `${word()}, ${id()}, ${id()}`),
    () => put('teams', word()),
    () => put('notes', word()),
    () => `UPDATE ${pick(['people', 'teams', 'notes'])} SET name = ${word()} WHERE id = ${id()}`,
    () => `DELETE FROM ${pick(['people', 'teams', 'notes'])} WHERE id = ${id()}`,
  ];
  const query = () => {
    const extra = pick(EXTRAS);
    const join = extra === 't.name' ? `${pick(['', 'LEFT'])} JOIN teams t ON t.id = p.team_id` : '';
    return (by) =>
      `SELECT p.*, ${extra} AS extra FROM people p ${join} WHERE p.${by} = ANY($1) ORDER BY p.id`;
  };
  return {
    pick,
    query,
    setup: `${definitions.map((each) => each()).join(';')}; GRANT SELECT ON inner_view, outer_view TO PUBLIC`,
    change: () => pick(random.fraction() < 0.3 ? definitions : writes)(),
  };
}

describeObserved('random batch functions, commits and definitions', (db) => {
  async function compare(seed) {
    const world = worldOf(seed);
    await db.run(world.setup);
    const { feed } = await observed(db, BY_ID, { watch: ['teams', 'notes'] });
    const clients = [await connection(db), await connection(db)];
    await clients[1].query('SET ROLE reader');
    const errors = [];
    const types = [0, 1, 0, 1, 0, 1].map((at) => {
      const sql = world.query();
      const cache = createCache({
        name: 'Person',
        keys: { id: true, team_id: { unique: false } },
        scope: 'global',
        ttl: '1h',
        missingTtl: '1h',
        feed: feed.table('people'),
        load: (values, { by }) => rowsOf(clients[at], sql(by), values),
      });
      cache.on('error', ({ message }) => errors.push(message));
      return { cache, sql, role: ['postgres', 'reader'][at] };
    });
    await feed.install();

    const history = [];
    for (let step = 0; step < STEPS; step++) {
      // The process cannot know of it, and no timer polls.
      history.push(world.change());
      await db.run(history.at(-1));
      for (const _ of [1, 2, 3]) {
        const { cache, sql, role } = world.pick(types);
        const by = world.pick(['id', 'team_id']);
        await db.run(`SET ROLE ${role}`);
        const rows = await db.run(sql(by), [IDS]).finally(() => db.run('RESET ROLE'));
        const groups = IDS.map((value) => rows.filter((row) => row[by] === value));
        expect(
          await cache.getMany(by, IDS, { context: {} }),
          `${role}: ${sql(by)}, after\n${history.slice(-6).join('\n')}`,
        ).toEqual(by === 'id' ? groups.map(([row = null]) => row) : groups);
      }
    }
    const total = (stat) => types.reduce((sum, { cache }) => sum + cache.stats()[stat], 0);
    expect([errors, total('unstored')]).toEqual([[], 0]);
    expect(total('hits')).toBeGreaterThan(STEPS);
  }

  const title = 'give what the database has, with nothing declared (seed %i)';
  it.each(SEEDS.slice(0, 1))(title, compare);
  it.each(SEEDS.slice(1))(title, { tags: ['slow'] }, compare);
});
