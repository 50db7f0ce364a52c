import { expect, it } from 'vitest';
import { gate, settle } from '../support/async.js';
import { BY_ID, describeObserved, JOINED, observed, rowsOf } from './observe/support.js';

describeObserved('an answer from before a change', (db) => {
  it('is not given to its own request after that has written, though no poll can name it', async () => {
    const [read, released] = [gate(), gate()];
    const { name, cache, feed } = await observed(db, async (ids) => {
      const rows = await rowsOf(db.pool, JOINED, ids);
      read.open();
      await released.promise;
      return rows;
    });
    const context = {};
    const before = name(context);
    await read.promise;
    await db.pool.query("UPDATE teams SET name = 'Green'");
    const after = name(context);
    await feed.sync();
    await settle();
    expect(cache.stats()).toMatchObject({ loads: 1, joins: 1 });
    released.open();
    expect([await before, await after]).toEqual(['Red', 'Green']);
  });

  it('goes with a list that read a related table about a row which itself needs none of it', async () => {
    await db.run('CREATE TABLE skills (person_id int, skill text)');
    await db.run("INSERT INTO skills VALUES (1, 'sql'), (2, 'sql')");
    const MOST_SKILLED = `SELECT p.* FROM people p JOIN skills ON person_id = id WHERE skill = $1
      ORDER BY (SELECT count(*) FROM skills WHERE person_id = id) DESC, id`;
    const load = {
      id: (ids) => rowsOf(db.pool, BY_ID, ids),
      skill: async ([skill]) => [await rowsOf(db.pool, MOST_SKILLED, skill)],
    };
    const { get, hits } = await observed(db, load, {
      keys: { id: true, skill: { unique: false } },
      tables: (feed) => [
        feed.table('people'),
        feed.table('skills', { related: { id: 'person_id', skill: 'skill' } }),
      ],
    });
    const order = async () => (await get('skill', 'sql')).map(({ id }) => id);
    await Promise.all([get('id', 1), get('id', 2)]);
    expect([await order(), await hits('skill', 'sql')]).toEqual([[1, 2], true]);
    await db.run("INSERT INTO skills VALUES (2, 'go')");
    expect([await hits('id', 2), await order()]).toEqual([true, [2, 1]]);
  });
});
