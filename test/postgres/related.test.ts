import { describe, expect, it } from 'vitest';
import { describeOn, fedCache, quietFeed } from './databases.js';

const COLUMNS = 'r.id, r.shop_id AS "shopId"';

describeOn(['PostgreSQL'], 'a change to a related table', (database) => {
  const select = async (text, values) => (await database.db.query(text, [values])).rows;
  const count = (rows, field, values) =>
    values.map((value) => rows.filter((row) => row[field] === value).length);

  /**
   * Caches `reads`, which are written as `key value`, and runs `sql`. Checks that each answer is then
   * the source's, and gives those that were dropped.
   */
  async function droppedBy(sql, reads, tablesOf, options) {
    const feed = quietFeed(database.db);
    const { cache, errors } = fedCache({ name: 'Review', feed: tablesOf(feed), ...options });
    await feed.install();
    await feed.ready();
    const argsOf = (read) => {
      const [by, ...parts] = read.split(' ').map((part) => Number(part) || part);
      return [by, parts.length === 1 ? parts[0] : parts];
    };
    const dropped = () => reads.filter((read) => cache.peek(...argsOf(read)) === undefined);
    const readAll = async (how?) => {
      const answers = [];
      for (const read of reads) answers.push(await cache.get(...argsOf(read), how));
      return answers;
    };
    await readAll();
    expect([dropped(), errors]).toEqual([[], []]);
    await database.elsewhere(sql);
    await feed.sync();
    const gone = dropped();
    expect(await readAll()).toEqual(await readAll({ passthrough: true }));
    return gone;
  }

  describe('that names groups', () => {
    const READS = ['id 1', 'id 4', 'id 6', 'shopId 1', 'shopId 2', 'shopId 3', 'plain 1'];
    const open = (values, { by }) =>
      select(
        `SELECT ${COLUMNS} FROM reviews r JOIN shops s ON s.id = r.shop_id
         WHERE s.name <> 'Closed' AND r.${by === 'id' ? 'id' : 'shop_id'} = ANY($1) ORDER BY r.id`,
        values,
      );
    const plain = async (shops) =>
      count(
        await select('SELECT shop_id FROM reviews WHERE shop_id = ANY($1)', shops),
        'shop_id',
        shops,
      );

    it.each([
      // The missing marker of 6 is of no group.
      ["UPDATE shops SET name = 'Closed' WHERE id = 1", ['id 1', 'id 6', 'shopId 1']],
      ["UPDATE shops SET name = 'Open' WHERE id = 3", ['id 6', 'shopId 3']],
      ["INSERT INTO shops SELECT n, '' FROM generate_series(5, 2000) n", READS.slice(0, -1)],
    ])('by %s drops the rows and lists that read it', async (sql, dropped) => {
      await database.run("UPDATE shops SET name = 'Closed' WHERE id = 3");
      const tablesOf = (feed) => [
        feed.table('reviews'),
        feed.table('shops', { related: { shopId: 'id' } }),
      ];
      expect(
        await droppedBy(sql, READS, tablesOf, {
          keys: { id: true, shopId: { unique: false } },
          load: open,
          aggregates: { plain: { per: 'shopId', load: plain } },
        }),
      ).toEqual(dropped);
    });
  });

  describe('that names rows', () => {
    const TAGGED = 'FROM reviews r JOIN taggings t ON t.review_id = r.id';
    const tagged = (condition) => (values) =>
      select(`SELECT ${COLUMNS}, t.tag ${TAGGED} WHERE ${condition} ORDER BY r.id`, values.flat());
    const OPTIONS = {
      keys: {
        id: true,
        shopId: { unique: false },
        tag: { unique: false },
        pair: { fields: ['shopId', 'tag'], unique: false },
        all: { fields: [] },
      },
      load: {
        id: tagged('r.id = ANY($1)'),
        shopId: tagged('r.shop_id = ANY($1)'),
        tag: tagged('t.tag = ANY($1)'),
        pair: tagged('r.shop_id::text = ($1::text[])[1] AND t.tag = ($1::text[])[2]'),
        all: tagged('$1::int[] IS NOT NULL'),
      },
    };
    const ROWS = ['id 1', 'id 4', 'id 6'];
    const TAGS = ['tag a', 'tag b', 'tag c'];
    /** No column of taggings names these. */
    const UNNAMED = ['shopId 2', 'shopId 3', 'pair 3 c', 'all'];
    const BOTH = { id: 'review_id', tag: 'tag' };
    const [TAG, UNTAG] = [
      "INSERT INTO taggings VALUES (6, 'c')",
      'DELETE FROM taggings WHERE review_id = 1',
    ];

    it.each([
      [BOTH, TAG, ['id 6', 'tag c', ...UNNAMED]],
      [BOTH, UNTAG, ['id 1', 'tag a', ...UNNAMED]],
      [
        BOTH,
        "UPDATE taggings SET tag = 'c' WHERE tag = 'a'",
        ['id 1', 'tag a', 'tag c', ...UNNAMED],
      ],
      [BOTH, 'INSERT INTO taggings VALUES (NULL, NULL)', UNNAMED],
      [BOTH, 'TRUNCATE taggings', [...ROWS, ...TAGS, ...UNNAMED]],
      [{ id: 'review_id' }, TAG, ['id 6', ...TAGS, ...UNNAMED]],
      [{ tag: 'tag' }, TAG, ['id 6', 'tag c', ...UNNAMED]],
      [{ tag: 'tag' }, UNTAG, ['id 1', 'id 6', 'tag a', ...UNNAMED]],
      [{}, TAG, [...ROWS, ...TAGS, ...UNNAMED]],
    ])('as %j, by %s, drops what it names and what it cannot', async (related, sql, dropped) => {
      await database.run(`CREATE TABLE taggings (review_id int, tag text);
        INSERT INTO taggings VALUES (1, 'a'), (4, 'b')`);
      const tablesOf = (feed) => [
        feed.table('reviews', related.tag ? {} : { columns: { tag: null } }),
        feed.table('taggings', { related }),
      ];
      const reads = [...ROWS, ...TAGS, ...UNNAMED];
      expect(await droppedBy(sql, reads, tablesOf, OPTIONS)).toEqual(dropped);
    });

    it.each([
      ['an insert that it has named already', 'INSERT INTO reviews VALUES (7, 2)'],
      ['a new id', 'UPDATE reviews SET id = 7 WHERE id = 6'],
    ])("leaves its groups right after %s in the rows' own table", async (_, sql) => {
      await database.run(`CREATE TABLE taggings (review_id int, tag text);
        INSERT INTO taggings VALUES (1, 'a'), (7, 'c')`);
      const tablesOf = (feed) => [feed.table('reviews'), feed.table('taggings', { related: BOTH })];
      expect(await droppedBy(sql, ['id 1', 'tag c'], tablesOf, OPTIONS)).toEqual(['tag c']);
    });

    it('by a column of a type with many spellings drops all that read it', async () => {
      await database.run(`CREATE TABLE taggings (review_id numeric(5, 1), tag text);
        INSERT INTO taggings VALUES (1, 'a')`);
      const tablesOf = (feed) => [feed.table('reviews'), feed.table('taggings', { related: BOTH })];
      expect(await droppedBy(TAG, ROWS, tablesOf, OPTIONS)).toEqual(ROWS);
    });

    it('reaches the rows where no table is their own', async () => {
      await database.run(`CREATE TABLE taggings (review_id int, tag text);
        INSERT INTO taggings VALUES (1, 'a')`);
      const load = (ids) =>
        select('SELECT review_id AS id FROM taggings WHERE review_id = ANY($1)', ids);
      const tablesOf = (feed) => feed.table('taggings', { related: { id: 'review_id' } });
      expect(await droppedBy(TAG, ROWS, tablesOf, { keys: { id: true }, load })).toEqual(['id 6']);
    });
  });
});
