// @module-tag slow
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, print } from 'graphql';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { openDatabase } from '../../examples/blog/database.js';
import { withoutInvalidation } from '../../examples/blog/feed.js';
import { failure } from '../support/async.js';
import { ROOT } from '../support/command.js';
import { startPostgres } from '../support/postgres.js';
import { serveBlog } from './blog-server.js';
import { ask, withPostgres } from './blog-support.js';

it('takes all invalidation out of the schema, and nothing else', () => {
  const sdl = print(parse(readFileSync(join(ROOT, 'examples/blog/schema.graphql'), 'utf8')));
  const invalidation = / @cacheInvalidate(\(insert: true\))?|, immutable: true/g;

  expect(sdl).toMatch(invalidation);
  expect(print(withoutInvalidation(parse(sdl)))).toBe(sdl.replace(invalidation, ''));
});

describe('two servers on one PGlite', { tags: ['slow'] }, () => behave(async () => undefined));
describe.runIf(withPostgres)('two servers on one PostgreSQL', () => behave(startPostgres));

function behave(startDatabase) {
  let postgres;
  let db;
  let servers;
  let queries;
  const onBoth = (query, viewerId) =>
    Promise.all(servers.map(({ url }) => ask(url, query, {}, viewerId)));
  const twice = (data) => [data, data];

  beforeAll(async () => {
    postgres = await startDatabase();
    db = await openDatabase(postgres?.url);
  });

  afterAll(async () => {
    await db?.close();
    await postgres?.stop();
  });

  beforeEach(async () => {
    queries = [];
    const log = (sql) => queries.push(sql);
    servers = await Promise.all([1, 2].map(() => serveBlog(db, { fed: true, log })));
  });

  afterEach(async () => {
    const stats = servers.flatMap(({ cache }) => Object.entries(cache.stats()));
    await Promise.all(servers.map((server) => server.close()));
    expect(stats.filter(([, { unstored }]) => unstored !== 0)).toEqual([]);
  });

  /** Reads until both servers answer from memory. */
  async function warm(query, viewerId) {
    await onBoth(query, viewerId);
    queries.length = 0;
    const answers = await onBoth(query, viewerId);
    expect(queries).toEqual([]);
    return answers;
  }

  it("show each other's mutations in the next request, with no call that invalidates", async () => {
    const read = '{ user(id: 6) { login } }';
    const spies = servers.map(({ cache }) => vi.spyOn(cache.type('User'), 'invalidateEntity'));
    for (const [at, { url }] of servers.entries()) {
      await warm(read);
      await ask(url, `mutation { renameUser(id: 6, login: "fay${at}") { id } }`);

      expect(await onBoth(read)).toEqual(twice({ user: { login: `fay${at}` } }));
    }
    for (const spy of spies) expect(spy).not.toHaveBeenCalled();
  });

  it.each([
    ["UPDATE keyloader_blog.teams SET name = 'Core' WHERE id = 1", 'team(id: 1) { name }'],
    [
      "UPDATE keyloader_blog.users SET email = 'New@Example.com' WHERE id = 2",
      'old: user(email: "ben@example.com") { id } new: user(email: "NEW@example.com") { id }',
    ],
    ["INSERT INTO keyloader_blog.tags (name) VALUES ('ops')", 'tags { name }'],
    ['DELETE FROM keyloader_blog.comments WHERE id = 1', 'post(id: 3) { commentCount }'],
    ['INSERT INTO keyloader_blog.pins VALUES (2)', 'frontPage { id }'],
    ['TRUNCATE keyloader_blog.taggings', 'tag(name: "sql") { postCount }'],
  ])('show in the next request: %s', async (sql, fields) => {
    const [before] = await warm(`{ ${fields} }`);
    await db.query(sql);
    const cold = await serveBlog(db, { fed: false });
    const truth = await ask(cold.url, `{ ${fields} }`).finally(cold.close);

    expect(truth).not.toEqual(before);
    expect(await onBoth(`{ ${fields} }`)).toEqual(twice(truth));
  });

  it("follow a post to another author, and keep a third author's count", async () => {
    const read = '{ users(ids: [1, 2, 4]) { postCount } }';
    const counts = (...each) => twice({ users: each.map((postCount) => ({ postCount })) });
    expect(await warm(read)).toEqual(counts(3, 2, 1));
    await db.query('UPDATE keyloader_blog.posts SET author_id = 2 WHERE id = 1');

    expect(await onBoth(read)).toEqual(counts(2, 3, 1));
    expect(queries.map((sql) => sql.split(' -- ')[1])).toEqual(twice('[["1","2"]]'));
  });

  it('drop for a pin only the list that read the pins', async () => {
    const read =
      '{ frontPage(first: 1) { id author { postCount } } postCount posts { edges { cursor } } }';
    await warm('{ user(id: 1) { postCount } }');
    await warm(read);
    await db.query('INSERT INTO keyloader_blog.pins VALUES (3)');

    expect((await onBoth(read)).map(({ frontPage }) => frontPage[0].id)).toEqual(twice('3'));
    expect(queries).toEqual(twice(expect.stringContaining('keyloader_blog.pins')));
  });

  it('give each viewer its own flag, when plain SQL hands a like from one to the other', async () => {
    const read = '{ post(id: 5) { viewerHasLiked } }';
    const viewers = [1, 2, undefined];
    async function flags() {
      const answers = await Promise.all(viewers.map((viewerId) => onBoth(read, viewerId)));
      return answers.map((both) => both.map(({ post }) => post.viewerHasLiked));
    }
    for (const viewerId of viewers) await warm(read, viewerId);

    expect(await flags()).toEqual([true, false, false].map(twice));
    await db.query('UPDATE keyloader_blog.likes SET user_id = 2 WHERE post_id = 5');
    expect(await flags()).toEqual([false, true, false].map(twice));
    await ask(servers[0].url, 'mutation { unlikePost(postId: 5) { __typename } }', {}, 2);
    await ask(servers[1].url, 'mutation { likePost(postId: 5) { __typename } }', {}, 1);
    expect(await flags()).toEqual([true, false, false].map(twice));
  });

  it('keep the feed in the schema of the example', async () => {
    expect(await db.query("SELECT nspname FROM pg_namespace WHERE nspname ~ 'keyloader'")).toEqual([
      { nspname: 'keyloader_blog' },
    ]);
  });

  it('name the cause and the fix, if the feed cannot start', async () => {
    await db.query('CREATE SCHEMA later');
    await db.query('CREATE FUNCTION later.feed_format() RETURNS integer RETURN 99');
    const { message } = await failure(
      serveBlog(db, { fed: true, feedOptions: { logSchema: 'later' } }),
    );

    expect(message).toMatch(/^Cannot start the feed: .*format 99.*\n.*REDIS_URL/);
  });
}
