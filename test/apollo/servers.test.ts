// @module-tag slow
import { PGlite } from '@electric-sql/pglite';
import { getDirective, MapperKind, mapSchema } from '@graphql-tools/utils';
import { GraphQLError } from 'graphql';
import { createSchemaCache } from 'keyloader/graphql';
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { failure, gate } from '../support/async.js';
import { errorsOf } from '../support/graphql.js';
import { post, SERVERS } from '../support/graphql-servers.js';
import { range } from '../support/source.js';

const typeDefs = `
  directive @auth on FIELD_DEFINITION
  interface Named { login: String! }
  union Found = User
  type User implements Named {
    id: ID! @cacheKey
    login: String! @cacheKey
    email: String! @cacheKey(ignoreCase: true)
    boss: User @cacheLoad(from: "bossId")
  }
  type Query {
    user(id: ID, login: String, email: String): User @cacheLoad
    users(ids: [ID!]!): [User]! @cacheLoad(arg: "ids")
    guarded(id: ID!): User @cacheLoad @auth
    named(login: String!): Named
    found(id: ID!): Found
    together(id: ID!): Step
  }
  type Step { user: User @cacheLoad(from: "id") }
  type Mutation { rename(id: ID!, login: String!): User @cacheInvalidate }
`;

const COLUMNS = 'id, login, email, boss_id AS "bossId"';
const MATCHES = {
  id: 'id = ANY($2::text[]::int[])',
  login: 'login = ANY($2)',
  email: 'lower(email) = ANY($2)',
};

let db;
beforeAll(async () => {
  db = await PGlite.create();
  await db.exec('CREATE TABLE users (tenant text, id int, login text, email text, boss_id int)');
});
beforeEach(() =>
  db.exec(`
    DELETE FROM users;
    INSERT INTO users SELECT tenant, id, tenant || id, 'User' || id || '@example.com', 1
    FROM unnest(ARRAY['a', 'b']) tenant, generate_series(1, 5) id`),
);
afterAll(() => db.close());

const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });

const withAuth = (schema) =>
  mapSchema(schema, {
    [MapperKind.OBJECT_FIELD]: (field) => {
      if (getDirective(schema, field, 'auth') === undefined) return field;
      const resolve = (parent, args, context, info) => {
        if (context.viewer === undefined) throw new GraphQLError('Sign in.');
        return field.resolve(parent, args, context, info);
      };
      return { ...field, resolve };
    },
  });

describe.each(Object.keys(SERVERS))('%s', (name) => {
  async function serve({ extraTypes = '', wrap, keys } = {}) {
    const app = { queries: [], seen: new Set(), held: undefined, arrived: 0, barrier: gate() };
    const load = async (values, call) => {
      app.queries.push({ values, call });
      await app.held?.promise;
      const sql = `SELECT ${COLUMNS} FROM users WHERE tenant = $1 AND ${MATCHES[call.by]}`;
      return (await db.query(sql, [call.scope, values.map(String)])).rows;
    };
    const resolvers = {
      User: { login: (row) => app.seen.add(row) && row.login },
      Named: { __resolveType: () => 'User' },
      Found: { __resolveType: () => 'User' },
      Query: {
        named: (_, { login }, { keyloader }) => keyloader.User.login.load(login),
        found: (_, { id }, { keyloader }) => keyloader.User.id.load(id),
        // Lets two requests go on in one tick.
        async together(_, args) {
          if (++app.arrived === 2) app.barrier.open();
          await app.barrier.promise;
          return args;
        },
      },
      Mutation: {
        async rename(_, { id, login }, { tenant = 'a' }) {
          const sql = `UPDATE users SET login = $3 WHERE tenant = $1 AND id = $2 RETURNING ${COLUMNS}`;
          return (await db.query(sql, [tenant, id, login])).rows[0];
        },
      },
    };
    const cache = createSchemaCache({
      types: { User: { keys, load, scope: (context) => context.tenant ?? 'a' } },
      signal: (context) => context.signal,
    });
    const url = await SERVERS[name]({ cache, typeDefs: typeDefs + extraTypes, resolvers, wrap });
    return Object.assign(app, {
      send: (query, options) => post(url, query, options),
      misses: () => cache.stats().User.misses,
    });
  }

  it('answers three requests by three keys with one SQL query and one object', async () => {
    const app = await serve();
    for (const key of ['email: "uSeR2@Example.COM"', 'login: "a2"', 'id: 2']) {
      expect(await app.send(`{ user(${key}) { login } }`)).toEqual({
        data: { user: { login: 'a2' } },
      });
    }
    expect(app.queries).toHaveLength(1);
    expect(app.seen.size).toBe(1);
  });

  it('makes one source call for 100 concurrent cold requests', async () => {
    const app = await serve();
    app.held = gate();
    const requests = range(1, 100).map(() => app.send('{ users(ids: [1, 2]) { login } }'));
    await until(() => app.misses() === 200);
    app.held.open();
    for (const response of await Promise.all(requests)) {
      expect(response).toEqual({ data: { users: [{ login: 'a1' }, { login: 'a2' }] } });
    }
    expect(app.queries).toHaveLength(1);
  });

  it("shows a mutation's change in its own payload, and to every later request", async () => {
    const { send } = await serve();
    await send('{ user(id: 1) { login } }');
    const { data } = await send(
      'mutation { rename(id: 1, login: "ada") { login boss { login } } }',
    );
    expect(data.rename).toEqual({ login: 'ada', boss: { login: 'ada' } });
    const later = await send(`{
      id: user(id: 1) { login }
      email: user(email: "user1@example.com") { login }
      freed: user(login: "a1") { login }
    }`);
    expect(later.data).toEqual({ id: { login: 'ada' }, email: { login: 'ada' }, freed: null });
  });

  it('gives two tenants who ask for id 1 at once each their own row', async () => {
    const app = await serve();
    const both = () =>
      Promise.all(
        ['a', 'b'].map(async (tenant) => {
          const { data } = await app.send(
            '{ user(id: 1) { login } found(id: 1) { ... on User { login } } }',
            { headers: { tenant } },
          );
          return [data.user.login, data.found.login];
        }),
      );
    app.held = gate();
    const cold = both();
    await until(() => app.misses() === 4);
    app.held.open();
    for (const logins of [await cold, await both()]) {
      expect(logins).toEqual([
        ['a1', 'a1'],
        ['b1', 'b1'],
      ]);
    }
    expect(app.queries).toHaveLength(2);
  });

  it("loads one request's ids though another's, in the same tick, is malformed", async () => {
    const { send } = await serve();
    const [bad, good] = await Promise.all(
      ['x', '2'].map((id) => send(`{ together(id: "${id}") { user { login } } }`)),
    );
    expect(bad.errors).toMatchObject([{ path: ['together', 'user'] }]);
    expect(good).toEqual({ data: { together: { user: { login: 'a2' } } } });
  });

  it('serves an HTTP batch, whose operations share loads', async () => {
    const { send, queries } = await serve();
    const responses = await send([
      '{ user(id: 3) { login } }',
      '{ found(id: 3) { ... on User { login } } }',
      '{ user { login } }',
    ]);
    expect(responses.map(({ data }) => data)).toEqual([
      { user: { login: 'a3' } },
      { found: { login: 'a3' } },
      { user: null },
    ]);
    expect(responses[2].errors[0].extensions.code).toBe('BAD_USER_INPUT');
    expect(queries).toHaveLength(1);
  });

  it('aborts the load of a client that disconnects, and loads again for one that stays', async () => {
    const app = await serve();
    app.held = gate();
    const client = new AbortController();
    const query = '{ user(id: 1) { login } }';
    const leaving = failure(
      app.send(query, { signal: client.signal, headers: { viewer: 'leaves' } }),
    );
    await until(() => app.queries.length === 1);
    const staying = app.send(query, { headers: { viewer: 'stays' } });
    await until(() => app.misses() === 2);
    client.abort();
    await leaving;
    await until(() => app.queries.length === 2);
    app.held.open();
    expect(await staying).toEqual({ data: { user: { login: 'a1' } } });
    expect(app.queries.map(({ call }) => [call.context.viewer, call.signal.aborted])).toEqual([
      ['leaves', true],
      ['stays', false],
    ]);
  });

  it('keeps interfaces and unions, which loaders serve with the same object', async () => {
    const { send, seen } = await serve();
    await send('{ user(id: 4) { login } }');
    const { data } = await send(
      '{ named(login: "a4") { login } found(id: 4) { ... on Named { login } } }',
    );
    expect(data).toEqual({ named: { login: 'a4' }, found: { login: 'a4' } });
    expect(seen.size).toBe(1);
  });

  it('runs an @auth wrapper on a hit as on a miss', async () => {
    const { send, queries } = await serve({ wrap: withAuth });
    const query = '{ guarded(id: 1) { login } }';
    for (const callsSoFar of [0, 1]) {
      expect(errorsOf(await send(query))).toEqual(['guarded: Sign in.']);
      expect(queries).toHaveLength(callsSoFar);
      const { data } = await send(query, { headers: { viewer: 'ada' } });
      expect(data).toEqual({ guarded: { login: 'a1' } });
    }
    expect(queries).toHaveLength(1);
  });

  it('tells a client why its key value was refused', async () => {
    const parse = (login) => {
      if (login.startsWith('@')) return login.slice(1);
      throw new Error('no @');
    };
    const { send } = await serve({ keys: { login: { parse } } });
    expect((await send('{ user(login: "a1") { id } }')).errors).toMatchObject([
      {
        message: 'User.login: parse refused the value: no @',
        extensions: { code: 'BAD_USER_INPUT' },
      },
    ]);
  });

  it('tells a client that its key value is too long', async () => {
    const { send } = await serve();
    expect((await send(`{ user(login: "${'x'.repeat(5000)}") { id } }`)).errors).toMatchObject([
      { message: expect.stringContaining('4 KiB'), extensions: { code: 'BAD_USER_INPUT' } },
    ]);
  });

  it('does not start with a bad schema, and names every mistake', async () => {
    const extraTypes = `extend type Query {
      a(x: ID): User @cacheLoad(by: "emial", arg: "x")
      b(id: ID): String @cacheLoad
    }`;
    const { message } = await failure(serve({ extraTypes }));
    expect(message).toMatch(/\(2 mistakes\):\n- Query.a: .*"email".*\n- Query.b: /);
  });
});
