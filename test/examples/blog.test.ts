// @module-tag slow
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { openDatabase } from '../../examples/blog/database.js';
import { gate, settle } from '../support/async.js';
import { startPostgres } from '../support/postgres.js';
import { until } from '../support/redis.js';
import { MODES, serveBlog } from './blog-server.js';
import { ask, post, withPostgres } from './blog-support.js';

describe.each(MODES)('$mode', ({ fed }) => {
  describe('on PGlite', () => behaves(async () => undefined, fed));
  describe.runIf(withPostgres)('on PostgreSQL', () => behaves(startPostgres, fed));
});

function behaves(startDatabase, fed) {
  let postgres;
  let db;
  let server;
  let queries;
  const data = (query, variables) => ask(server.url, query, variables);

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
    server = await serveBlog(db, { fed, log });
  });

  afterEach(async () => {
    vi.restoreAllMocks();
    await server.close();
  });

  it('answers for one user by email in mixed case, by login and by id with one query', async () => {
    const users = server.cache.type('User');
    const ben = { user: { id: '2', login: 'ben' } };

    expect(await data('{ user(email: "bEN@Example.COM") { id login } }')).toEqual(ben);
    const instance = users.peek('email', 'ben@example.com');
    expect(await data('{ user(login: "ben") { id login } }')).toEqual(ben);
    expect(await data('{ user(id: 2) { id login } }')).toEqual(ben);

    expect(queries).toHaveLength(1);
    expect(instance.id).toBe('2');
    expect(users.peek('login', 'ben')).toBe(instance);
    expect(users.peek('id', 2)).toBe(instance);
    expect(users.peek('id', '2')).toBe(instance);
  });

  it("limits each parent's rows, with one query for each level", async () => {
    const { users } = await data(`{ users(ids: [1, 2, 3, 4]) {
      posts(first: 2) { title }
      team { members(first: 2) { name } }
    } }`);

    expect(users.map(({ posts }) => posts.map(({ title }) => title))).toEqual([
      ['On keys', 'On batches'],
      ['Query plans', 'Index tips'],
      [],
      ['Colours'],
    ]);
    expect(users.map(({ team }) => team.members.map(({ name }) => name).join())).toEqual([
      'Ada,Ben',
      'Ada,Ben',
      'Ada,Ben',
      'Dev,Eli',
    ]);
    expect(queries).toHaveLength(4);
  });

  it("shares a list's rows with reads by id, and asks nothing when warm", async () => {
    const query = '{ team(id: 1) { members { posts { title author { name } } } } }';
    const cold = await data(query);

    expect(cold.team.members.map(({ posts }) => posts.length)).toEqual([3, 2, 0]);
    expect(await data(query)).toEqual(cold);
    expect(await data('{ post(id: 4) { author { name } } }')).toEqual({
      post: { author: { name: 'Ben' } },
    });
    expect(queries).toHaveLength(3);
  });

  it('shows a rename by every key, also by a login that was known to be missing', async () => {
    const read = `{
      id: user(id: 6) { login }
      email: user(email: "fay@example.com") { login }
      old: user(login: "fay") { login }
      new: user(login: "o'fay") { login }
    }`;
    const rename = (login) =>
      data('mutation ($login: String!) { renameUser(id: 6, login: $login) { login } }', { login });
    const [before, after] = [{ login: 'fay' }, { login: "o'fay" }];

    expect(await data(read)).toEqual({ id: before, email: before, old: before, new: null });
    expect(await rename("o'fay")).toEqual({ renameUser: after });
    expect(await data(read)).toEqual({ id: after, email: after, old: null, new: after });
    await rename('fay');
  });

  it("shows a move in the mutation's own payload, and in both teams", async () => {
    const members = async (id) =>
      (await data(`{ team(id: ${id}) { members { id } } }`)).team.members.map((each) => each.id);
    expect([await members(1), await members(2)]).toEqual([
      ['1', '2', '3'],
      ['4', '5'],
    ]);

    const moved = await data('mutation { moveUser(id: 3, teamId: 2) { team { members { id } } } }');
    expect(moved.moveUser.team.members).toEqual([{ id: '3' }, { id: '4' }, { id: '5' }]);
    expect([await members(1), await members(2)]).toEqual([
      ['1', '2'],
      ['3', '4', '5'],
    ]);
    await data('mutation { moveUser(id: 3, teamId: 1) { id } }');
  });

  it('shows a new post and a deleted one under every filter', async () => {
    const read = '{ user(id: 4) { all: posts { title } newest: posts(first: 1) { title } } }';
    const before = await data(read);
    const { createPost } = await data('mutation { createPost(authorId: 4, title: "New") { id } }');

    expect((await data(read)).user).toEqual({
      all: [{ title: 'New' }, { title: 'Colours' }],
      newest: [{ title: 'New' }],
    });
    expect(await data(`mutation { deletePost(id: ${createPost.id}) }`)).toEqual({
      deletePost: true,
    });
    expect(await data(read)).toEqual(before);
    expect(await data(`{ post(id: ${createPost.id}) { id } }`)).toEqual({ post: null });
  });

  it('finds nothing for an id that is absent or malformed', async () => {
    const ids = ['abc', '1', '01', '99', '1'.repeat(30), ''];
    const { users } = await data('query ($ids: [ID!]!) { users(ids: $ids) { name } }', { ids });

    expect(users).toEqual([null, { name: 'Ada' }, null, null, null, null]);
    expect(
      await data(`mutation {
        renameUser(id: "abc", login: "x") { id }
        moveUser(id: 1, teamId: 99) { id }
        createPost(authorId: 99, title: "x") { id }
        deletePost(id: "abc")
      }`),
    ).toEqual({ renameUser: null, moveUser: null, createPost: null, deletePost: false });
  });

  it('finds nothing for text that PostgreSQL cannot hold, and serves its batch', async () => {
    const query = `query ($odd: String) {
      a: user(login: $odd) { name } b: user(email: $odd) { name } c: user(login: "ada") { name }
    }`;
    expect(await data(query, { odd: 'a\0b' })).toEqual({ a: null, b: null, c: { name: 'Ada' } });
  });

  it('keeps ids apart that a number could not', async () => {
    const ids = ['9007199254740992', '9007199254740993'];
    await db.query(
      `INSERT INTO keyloader_blog.posts (id, author_id, title) OVERRIDING SYSTEM VALUE
       SELECT id, 5, id::text FROM unnest($1::bigint[]) AS id`,
      [ids],
    );

    for (const id of ids) {
      expect(await data(`{ post(id: "${id}") { id title } }`)).toEqual({ post: { id, title: id } });
    }
  });

  it.each([
    ['mutation { renameUser(id: 1, login: "ben") { id } }', 'That login is taken'],
    ['{ user(id: 1) { posts(first: -1) { id } } }', 'first must be 0 or more'],
    ['{ team(id: 1) { members(first: -1) { id } } }', 'first must be 0 or more'],
  ])('refuses %s', async (query, message) => {
    const { errors } = await post(server.url, query);

    expect(errors).toMatchObject([
      { message: expect.stringContaining(message), extensions: { code: 'BAD_USER_INPUT' } },
    ]);
  });

  // The feed would bring this change before any refresh.
  it.skipIf(fed)('refreshes a row that is being read, and its reader does not wait', async () => {
    const name = async () => (await data('{ user(id: 5) { name } }')).user.name;
    expect(await name()).toBe('Eli');
    await db.query("UPDATE keyloader_blog.users SET name = 'Elias' WHERE id = 5");
    const now = performance.now.bind(performance);
    vi.spyOn(performance, 'now').mockImplementation(() => now() + 60_000);

    expect(await name()).toBe('Eli');
    await until(async () => (await name()) === 'Elias');
    expect(server.cache.type('User').stats()).toMatchObject({ misses: 1, refreshes: 1 });
    await db.query("UPDATE keyloader_blog.users SET name = 'Eli' WHERE id = 5");
  });

  it('answers a body that is no JSON with a GraphQL error', async () => {
    const headers = { 'content-type': 'application/json' };
    const response = await fetch(server.url, { method: 'POST', headers, body: '{ user' });

    expect(response.status).toBe(400);
    expect((await response.json()).errors[0].message).toMatch(/^Bad request body: /);
  });

  it('finishes a request in flight before it stops', async () => {
    const [asked, answer] = [gate(), gate()];
    const query = db.query;
    vi.spyOn(db, 'query').mockImplementationOnce(async (...args) => {
      asked.open();
      await answer.promise;
      return query(...args);
    });
    const request = data('{ user(id: 1) { team { name } } }');
    await asked.promise;
    const stopped = server.close();
    await settle();
    answer.open();

    expect(await request).toEqual({ user: { team: { name: 'Platform' } } });
    await stopped;
  });

  it('serves Prometheus metrics', async () => {
    for (const _ of [1, 2, 3]) await data('{ user(login: "ada") { id } }');
    const metrics = await (await fetch(`${server.url}metrics`)).text();

    expect(metrics).toMatch(/^keyloader_hits_total\{keyloader_type="User".*\} 2$/m);
    expect(metrics).toMatch(/^keyloader_size\{keyloader_type="Post".*\} 0$/m);
    expect(metrics).toMatch(/^keyloader_load_duration\w*_count\{.*keyloader_key="login".*\} 1$/m);
  });
}
