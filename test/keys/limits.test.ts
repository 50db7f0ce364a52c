import { createCache } from 'keyloader';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { withPostgres } from '../examples/blog-support.js';
import { failure } from '../support/async.js';
import { startPostgres } from '../support/postgres.js';

// What the manual says of each limit, and of the way round it.

const cacheOf = (options) => createCache({ name: 'Page', scope: 'global', ...options });

describe('an array column', () => {
  const rows = [
    { id: 1, tags: ['a', 'b'] },
    { id: 2, tags: ['b'] },
  ];

  it.each([
    ['as a key', { tags: { unique: false } }],
    ['in a composite', { pair: { fields: ['id', 'tags'] } }],
  ])('is refused %s, with the way to model it', async (_, keys) => {
    const pages = cacheOf({ keys: { id: true, ...keys }, load: () => rows });
    for (const use of [() => pages.get('id', 1), () => pages.invalidateEntity(rows[0])]) {
      expect((await failure(use)).message).toMatch(/^Page\.\w+: .*one array per value/);
    }
  });

  it('is read by its items in that way', async () => {
    const load = (tags) => tags.map((tag) => rows.filter((row) => row.tags.includes(tag)));
    const pages = cacheOf({ keys: { id: true, tag: { unique: false } }, load });
    expect(await pages.getMany('tag', ['a', 'b'])).toEqual([[rows[0]], rows]);
    await pages.invalidateEntity({ id: 3, tags: ['a'] });
    expect(pages.peek('tag', 'a')).toBeUndefined();
  });
});

it('reaches the other argument sets by a translated value only through a cached copy', async () => {
  const french = { args: { locale: 'fr' } };
  const load = (_, { args }) => [{ id: 1, slug: args.locale ? 'bonjour' : 'hello' }];
  const pages = cacheOf({ keys: { id: true, slug: true }, load });
  const survives = async (invalidate) => {
    await pages.get('id', 1);
    await invalidate();
    return pages.peek('id', 1) !== undefined;
  };
  expect(await survives(() => pages.invalidate('slug', 'bonjour'))).toBe(true);
  expect(await survives(() => pages.invalidate('id', 1))).toBe(false);
  await pages.get('id', 1, french);
  expect(await survives(() => pages.invalidate('slug', 'bonjour'))).toBe(false);
});

it.skipIf(!withPostgres)(
  'finds İ and a final Σ by ignoreCase under ICU, and by normalize under libc',
  async ({ skip }) => {
    const server = await startPostgres();
    const db = new pg.Client(server.url);
    onTestFinished(() => db.end().finally(server.stop));
    await db.connect();
    const icu = await db.query("SELECT FROM pg_collation WHERE collname = 'und-x-icu'");
    skip(icu.rowCount === 0, 'this server was built without ICU');
    const names = ['İpek', 'ΟΔΟΣ'];
    const found = async (collation, name) => {
      const sql = `SELECT name AS id, name FROM unnest($1::text[]) name
      WHERE lower(name COLLATE "${collation}") = ANY($2)`;
      const load = async (values) => (await db.query(sql, [names, values])).rows;
      const rows = await cacheOf({ keys: { id: true, name }, load }).getMany('name', names);
      return rows.map((row) => row?.name);
    };
    const lowerAsLibc = (text) =>
      Array.from(String(text), (letter) => (letter === 'İ' ? 'i' : letter.toLowerCase())).join('');
    expect(await found('und-x-icu', { ignoreCase: true })).toEqual(names);
    expect(await found('C.utf8', { ignoreCase: true })).toEqual([undefined, undefined]);
    expect(await found('C.utf8', { normalize: lowerAsLibc })).toEqual(names);
  },
);
