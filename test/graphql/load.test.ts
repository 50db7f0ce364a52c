import { createHook } from 'node:async_hooks';
import { execute, parse } from 'graphql';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { settle, track } from '../support/async.js';
import { blog, errorsOf } from '../support/graphql.js';
import { range, TestSource } from '../support/source.js';

afterEach(() => vi.restoreAllMocks());

describe('a key picked by argument name', () => {
  it('gives one object by any key, from one source call', async () => {
    const seen = new Set();
    const { query, users } = blog({
      resolvers: { User: { id: (row) => seen.add(row) && row.id } },
    });
    for (const key of ['email: "USER1@Example.com"', 'login: "user1"', 'id: 1']) {
      expect(await query(`{ user(${key}) { id } }`)).toEqual({ data: { user: { id: '1' } } });
    }
    expect(users.asked).toEqual([['user1@example.com']]);
    expect(seen.size).toBe(1);
  });

  it('counts a null key as absent, and keeps it out of args', async () => {
    const { query, users } = blog();
    await query('{ user(id: 1) { id } }');
    const { data } = await query('{ user(id: null, login: "user1", email: null) { id } }');
    expect(data.user).toEqual({ id: '1' });
    expect(users.calls).toHaveLength(1);
  });

  it.each([
    ['', 'no key'],
    ['(id: null)', 'no key'],
    ['(id: 1, email: "a@b.c")', 'several keys'],
  ])('refuses user%s as bad input', async (given, problem) => {
    const { query, users } = blog();
    const { data, errors } = await query(`{ user${given} { id } other: user(id: 2) { id } }`);
    expect(data).toEqual({ user: null, other: { id: '2' } });
    expect(errors).toMatchObject([
      {
        message: `Query.user got ${problem}: give exactly one of id, login, email.`,
        extensions: { code: 'BAD_USER_INPUT' },
      },
    ]);
    expect(users.asked).toEqual([['2']]);
  });

  it('takes 0 and the empty string for values', async () => {
    const { query, users } = blog({ sdl: 'extend type Query { at(id: Int): User @cacheLoad }' });
    const response = await query('{ at(id: 0) { id } user(login: "") { id } }');
    expect(response).toEqual({ data: { at: null, user: null } });
    expect(users.asked).toEqual([[0], ['']]);
  });

  it('keeps to the key that by names, and passes the others as args', async () => {
    const { query, users } = blog({
      sdl: 'extend type Query { named(login: String!, email: String): User @cacheLoad(by: "login") }',
    });
    await query('{ named(login: "user1", email: "x") { id } }');
    expect(users.calls).toMatchObject([{ by: 'login', values: ['user1'], args: { email: 'x' } }]);
  });

  it('gives a list for a non-unique key, or for a list of values', async () => {
    const { query } = blog({
      sdl: 'extend type Query { find(id: [ID!], authorId: ID): [Post] @cacheLoad }',
    });
    const { data } = await query('{ a: find(id: [7, 1]) { id } b: find(authorId: 2) { id } }');
    expect(data).toEqual({ a: [{ id: '7' }, { id: '1' }], b: [{ id: '5' }, { id: '6' }] });
  });
});

describe('args', () => {
  it('are the other arguments, and each set has its own entries', async () => {
    const { query, users } = blog();
    const source = '{ de: user(id: 1, locale: "de") { locale } plain: user(id: 1) { locale } }';
    for (const _ of range(1, 2)) {
      expect((await query(source)).data).toEqual({ de: { locale: 'de' }, plain: { locale: null } });
    }
    expect(users.calls.map((call) => call.args)).toEqual([{ locale: 'de' }, {}]);
  });

  it('include default values', async () => {
    const { query, users } = blog({
      sdl: 'extend type Query { local(id: ID!, locale: String = "en"): User @cacheLoad }',
    });
    await query('{ a: local(id: 1) { id } b: local(id: 2, locale: "en") { id } }');
    expect(users.calls).toMatchObject([{ values: ['1', '2'], args: { locale: 'en' } }]);
  });

  it('hold the rest of an input object, but not the key value in it', async () => {
    const { query, users } = blog({
      sdl: `input Lookup { id: ID, locale: String }
        extend type Query { lookUp(input: Lookup): User @cacheLoad(arg: "input.id") }`,
    });
    const { data } = await query(`{
      a: lookUp(input: { id: 1 }) { id }
      b: user(id: 2) { id }
      c: lookUp(input: { id: 3, locale: "de" }) { id }
      d: lookUp(input: { id: 4, locale: "de" }) { id }
      e: lookUp { id }
    }`);
    expect(data.e).toBeNull();
    expect(users.calls.map(({ values, args }) => [values, args])).toEqual([
      [['1', '2'], {}],
      [['3', '4'], { input: { locale: 'de' } }],
    ]);
  });
});

describe('from', () => {
  const things = (rows, field, options = {}) =>
    blog({
      sdl: `type Thing { ${field} } extend type Query { things: [Thing] }`,
      resolvers: { Query: { things: () => rows } },
      ...options,
    });

  it('batches the parents of one level', async () => {
    const { query, users } = blog();
    const { data } = await query('{ posts(ids: [1, 2, 5, 7]) { author { login } } }');
    expect(data.posts.map((post) => post.author.login)).toEqual([
      'user1',
      'user1',
      'user2',
      'user3',
    ]);
    expect(users.asked).toEqual([[1, 2, 3]]);
  });

  it('follows a dotted path, and gives null with no load where it ends early', async () => {
    const { query, users } = things(
      [{ meta: { owner: 'user2' } }, { meta: { owner: null } }, { meta: null }, {}],
      'owner: User @cacheLoad(by: "login", from: "meta.owner")',
    );
    const { data } = await query('{ things { owner { id } } }');
    expect(data.things.map((thing) => thing.owner)).toEqual([{ id: '2' }, null, null, null]);
    expect(users.asked).toEqual([['user2']]);
  });

  it('gives a list for a list of foreign keys', async () => {
    const { query } = things(
      [{ ownerIds: [2, null, 99, 1] }, { ownerIds: [] }, { ownerIds: null }, { ownerIds: 1 }],
      'owners: [User] @cacheLoad(from: "ownerIds")',
    );
    const response = await query('{ things { owners { id } } }');
    expect(response.data.things.map((thing) => thing.owners)).toEqual([
      [{ id: '2' }, null, null, { id: '1' }],
      [],
      null,
      null,
    ]);
    expect(errorsOf(response)).toEqual([
      expect.stringMatching(/^things.3.owners: Thing.owners .* "ownerIds" must be an array/),
    ]);
  });

  it('warns once when the parent has a near name', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { query, users } = things(
      [{ last_seen_by_user_id: 1 }, { last_seen_by_user_id: 2 }],
      'reader: User @cacheLoad(from: "lastSeenByUserId")',
    );
    await query('{ things { reader { id } } }');
    await query('{ things { reader { id } } }');
    expect(users.calls).toEqual([]);
    expect(warn.mock.calls).toEqual([
      [expect.stringMatching(/^Thing.reader: .*"last_seen_by_user_id"/), 'KeyloaderWarning'],
    ]);
  });

  it('is silent when the foreign key is null, or nothing is near it', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { query } = things(
      [{ ownerId: null, ownerIds: [] }, { title: 'x' }],
      'owner: User @cacheLoad(from: "ownerId")',
    );
    expect((await query('{ things { owner { id } } }')).errors).toBeUndefined();
    expect(warn).not.toHaveBeenCalled();
  });
});

describe('a list of values', () => {
  it('keeps order and duplicates, with null for a null value or an absent row', async () => {
    const { query, users } = blog();
    const { data } = await query('{ users(ids: [3, null, 99, 1, 3]) { id } }');
    expect(data.users).toEqual([{ id: '3' }, null, null, { id: '1' }, { id: '3' }]);
    expect(users.asked).toEqual([['3', '99', '1']]);
  });

  it('fails only the item whose value failed', async () => {
    const load = async (ids) => ids.map((id) => (id === '2' ? new Error('no 2') : { id }));
    const { query } = blog({ types: { User: { load } } });
    const response = await query('{ users(ids: [1, 2, 3]) { id } }');
    expect(response.data.users).toEqual([{ id: '1' }, null, { id: '3' }]);
    expect(errorsOf(response)).toEqual(['users.1: no 2']);
  });

  it('keeps its hits when the source rejects with what is no Error', async () => {
    const { query, users } = blog();
    await query('{ user(id: 1) { id } }');
    users.down = { id: 'not a row' };
    const response = await query('{ users(ids: [1, 2]) { id } }');
    expect(response.data.users).toEqual([{ id: '1' }, null]);
    expect(response.errors).toMatchObject([{ path: ['users', 1] }]);
  });

  it('resolves hits and misses together, so that the next level is one batch', async () => {
    const { query, users, teams } = blog();
    await query('{ users(ids: [1, 3]) { id } }');
    users.hold();
    const response = query('{ users(ids: [1, 2, 3, 4]) { team { id } } }');
    await settle();
    users.releaseAll();
    await response;
    expect(teams.asked).toEqual([[1, 2, 3, 4]]);
  });

  it('gives a list of lists for a non-unique key', async () => {
    const { query } = blog({
      sdl: 'extend type Query { shelves(of: [ID!]!): [[Post!]!]! @cacheLoad(by: "authorId", arg: "of") }',
    });
    const { data } = await query('{ shelves(of: [3, 9, 2]) { id } }');
    expect(data.shelves).toEqual([[{ id: '7' }], [], [{ id: '5' }, { id: '6' }]]);
  });
});

describe('a non-unique key', () => {
  it('passes filter apart from args, keeps a list per filter, and shares its rows', async () => {
    const seen = new Set();
    const { query, posts } = blog({
      resolvers: { Post: { id: (row) => seen.add(row) && row.id } },
    });
    const source = `{ users(ids: [1, 2]) {
      a: posts(first: 2) { id }
      b: posts(first: 2, skip: 1) { id }
    } }`;
    const { data } = await query(source);
    expect(data.users[0]).toEqual({ a: [{ id: '1' }, { id: '2' }], b: [{ id: '2' }, { id: '3' }] });
    await query(source);
    await query('{ posts(ids: [1, 2, 3, 5, 6]) { id } }');
    expect(seen.size).toBe(5);

    await query('{ user(id: 1) { posts(first: 1, locale: "de") { id } } }');
    expect(posts.calls.map(({ values, filter, args }) => [values, filter, args])).toEqual([
      [[1, 2], { first: 2 }, {}],
      [[1, 2], { first: 2, skip: 1 }, {}],
      [[1], { first: 1 }, { locale: 'de' }],
    ]);
  });
});

describe('an array column', () => {
  it('is read by a key that rows do not carry, whose lists go with any written row', async () => {
    const rows = [{ id: 1, tags: ['a', 'b'] }];
    const tag = (tags) => tags.map((each) => rows.filter((row) => row.tags.includes(each)));
    const { query } = blog({
      sdl: `type Note @cacheKey(fields: ["tag"], unique: false) { id: ID! @cacheKey, tags: [ID] }
        extend type Query { notes(tag: ID!): [Note!]! @cacheLoad }
        type Mutation { add: Note @cacheInvalidate }`,
      resolvers: { Mutation: { add: () => rows[rows.push({ id: 2, tags: ['b'] }) - 1] } },
      types: { Note: { load: { tag } } },
    });
    const source = '{ a: notes(tag: "a") { id } b: notes(tag: "b") { id } }';
    expect((await query(source)).data).toEqual({ a: [{ id: '1' }], b: [{ id: '1' }] });
    await query('mutation { add { id } }');
    expect((await query(source)).data.b).toEqual([{ id: '1' }, { id: '2' }]);
  });
});

describe('a composite key', () => {
  const ROWS = [
    { id: 1, orgId: 1, handle: 'ada', role: 'owner' },
    { id: 2, orgId: 2, handle: 'ada', role: 'owner' },
    { id: 3, orgId: 2, handle: 'bob', role: 'guest' },
  ];
  const FIELDS = { handle: ['orgId', 'handle'], role: ['orgId', 'role'], orgId: ['orgId'] };

  function members(fields, resolvers = {}) {
    const asked = [];
    const load = async (values, { by, args }) => {
      asked.push([by, values, args]);
      const wanted = values.map(String);
      return ROWS.filter((row) => wanted.includes(String(FIELDS[by].map((name) => row[name]))));
    };
    const sdl = `
      type Member
        @cacheKey(name: "handle", fields: ["orgId", "handle"])
        @cacheKey(name: "role", fields: ["orgId", "role"], unique: false)
        @cacheKey(fields: "orgId", unique: false) { id: ID! @cacheKey }
      input Handle { orgId: Int!, handle: String! }
      type Mention { member: Member @cacheLoad(by: "handle", from: ["org.id", "text"]) }
      extend type Query { ${fields} }`;
    return { asked, ...blog({ sdl, resolvers, types: { Member: { load } } }) };
  }

  it('reaches the batch function as an array, however the field spells it', async () => {
    const { query, asked } = members(`
      parts(orgId: Int!, handle: String!): Member @cacheLoad
      whole(handle: Handle!): Member @cacheLoad
      paths(org: Int!, name: String!): Member @cacheLoad(by: "handle", arg: ["org", "name"])
      many(keys: [Handle!]!): [Member] @cacheLoad(by: "handle", arg: "keys")`);
    const { data } = await query(`{
      parts(orgId: 1, handle: "ada") { id }
      whole(handle: { handle: "ada", orgId: 2 }) { id }
      paths(org: 2, name: "bob") { id }
      many(keys: [{ orgId: 2, handle: "bob" }, { orgId: 1, handle: "bob" }]) { id }
    }`);
    expect(data).toEqual({
      parts: { id: '1' },
      whole: { id: '2' },
      paths: { id: '3' },
      many: [{ id: '3' }, null],
    });
    const values = [
      [1, 'ada'],
      [2, 'ada'],
      [2, 'bob'],
      [1, 'bob'],
    ];
    expect(asked).toEqual([['handle', values, {}]]);
  });

  it('is read from the parent, and is null if a part is', async () => {
    const mentions = () => [
      { org: { id: 2 }, text: 'bob' },
      { org: { id: 2 }, text: null },
    ];
    const { query } = members('mentions: [Mention]', { Query: { mentions } });
    const { data } = await query('{ mentions { member { id } } }');
    expect(data.mentions).toEqual([{ member: { id: '3' } }, { member: null }]);
  });

  it('is bad input with only some of its parts', async () => {
    const { query } = members('member(id: ID, orgId: Int, handle: String): Member @cacheLoad');
    expect(errorsOf(await query('{ member(orgId: 1) { id } }'))).toEqual([
      'member: Query.member got no key: give exactly one of orgId with handle, id.',
    ]);
  });

  it('wins over a key that is one of its parts, and may be non-unique', async () => {
    const { query, asked } = members('staff(orgId: Int!, role: String): [Member!]! @cacheLoad');
    const { data } = await query(`{
      guests: staff(orgId: 2, role: "guest") { id }
      all: staff(orgId: 2, role: null) { id }
    }`);
    expect(data).toEqual({ guests: [{ id: '3' }], all: [{ id: '2' }, { id: '3' }] });
    expect(asked).toEqual([
      ['role', [[2, 'guest']], {}],
      ['orgId', [2], {}],
    ]);
  });
});

describe('parse', () => {
  const parseGlobalId = (value) => {
    const [type, id] = String(value).split(':');
    if (type !== 'User') throw new Error('not a User id');
    return id;
  };
  const relay = () => blog({ types: { User: { keys: { id: { parse: parseGlobalId } } } } });

  it('decodes what clients send, and not what parents hold', async () => {
    const { query, users } = relay();
    await query('{ user(id: "User:1") { id } }');
    const { data } = await query('{ posts(ids: [1, 5]) { author { login } } }');
    expect(data.posts).toEqual([{ author: { login: 'user1' } }, { author: { login: 'user2' } }]);
    expect(users.asked).toEqual([['1'], [2]]);
  });

  it('makes a value that it refuses bad input, for that item alone', async () => {
    const { data, errors } = await relay().query('{ users(ids: ["User:1", "Post:1"]) { id } }');
    expect(data.users).toEqual([{ id: '1' }, null]);
    expect(errors).toMatchObject([
      {
        path: ['users', 1],
        message: 'User.id: parse refused the value: not a User id',
        extensions: { code: 'BAD_USER_INPUT' },
      },
    ]);
  });
});

describe('a hit', () => {
  it('creates no promise, in a query of single values, lists and filters', async () => {
    const { signal } = new AbortController();
    const { schema } = blog({
      defaults: { scope: (context) => context.tenant, missingTtl: '1m' },
      signal: () => signal,
    });
    const document = parse(`{
      user(email: "USER1@example.com", locale: "de") { team { name } }
      users(ids: [1, 2, null, 99]) { posts(first: 2) { author { login } } }
    }`);
    const run = () => execute({ schema, document, contextValue: { tenant: 'a' } });
    const cold = await run();

    let promises = 0;
    const hook = createHook({
      init(_id, type) {
        if (type === 'PROMISE') promises++;
      },
    });
    hook.enable();
    const warm = run();
    const whileWarm = promises;
    void Promise.resolve();
    hook.disable();

    expect([whileWarm, promises]).toEqual([0, 1]);
    expect(warm).toEqual(cold);
    expect(warm.errors).toBeUndefined();
  });

  it('on a missing marker, in a non-null field, leaves no earlier miss unhandled', async () => {
    const { query, users } = blog({
      sdl: `type Thing {
          owner: User! @cacheLoad(from: "ownerId")
          owners: [User!]! @cacheLoad(from: "ownerIds")
        }
        extend type Query { things(ids: [ID!]!): [Thing!] }`,
      resolvers: {
        Query: { things: (_, { ids }) => ids.map((id) => ({ ownerId: id, ownerIds: [id] })) },
      },
      defaults: { missingTtl: '1m' },
    });
    await query('{ user(id: 99) { id } }');
    users.down = new Error('down');
    for (const field of ['owner', 'owners']) {
      const { data } = await query(`{ things(ids: [1, 99]) { ${field} { id } } }`);
      expect(data).toEqual({ things: null });
      // An unhandled rejection would now fail the run.
      await settle();
    }
  });
});

describe('a null among non-null items', () => {
  const sdl = `extend type User { club: Team! @cacheLoad(from: "teamId") }
    extend type Query { all(ids: [ID!]!): [User!] @cacheLoad(arg: "ids") }`;

  it('leaves no earlier failed item unhandled', async () => {
    const { data } = await blog({ sdl }).query(`{ all(ids: ["${'x'.repeat(5000)}", 99]) { id } }`);
    expect(data).toEqual({ all: null });
    // An unhandled rejection would now fail the run.
    await settle();
  });

  it('leaves no failure below an earlier item unhandled, cold or warm', async () => {
    const { query, teams, users } = blog({ sdl, defaults: { missingTtl: '1m' } });
    teams.down = new Error('down');
    for (const _ of ['cold', 'warm']) {
      expect((await query('{ all(ids: [1, 99]) { club { id } } }')).data).toEqual({ all: null });
      await settle();
    }
    expect(users.calls).toHaveLength(1);
  });
});

describe('a shared row', () => {
  it('cannot be assigned to by a resolver, which fails alone', async () => {
    const shout = (row) => {
      row.login = row.login.toUpperCase();
      return row.login;
    };
    const { query } = blog({
      sdl: 'extend type User { shout: String }',
      resolvers: { User: { shout } },
    });
    const response = await query('{ user(id: 1) { shout login } }');
    expect(response.data.user).toEqual({ shout: null, login: 'user1' });
    expect(errorsOf(response)).toEqual([expect.stringMatching(/^user.shout: .*read only/)]);
    expect((await query('{ user(id: 1) { login } }')).data.user.login).toBe('user1');
  });
});

describe('limits', () => {
  const sdl = 'scalar Json extend type Query { odd(id: ID!, extra: Json): User @cacheLoad }';

  it('fail only the field, or the item, with a huge key value', async () => {
    const { query, users } = blog();
    const response = await query(
      'query ($id: ID, $email: String) { user(email: $email) { id } users(ids: [$id, 2]) { id } }',
      { id: 'x'.repeat(10_000_000), email: 'X'.repeat(10_000_000) },
    );
    expect(response.data).toEqual({ user: null, users: [null, { id: '2' }] });
    expect(errorsOf(response).sort()).toEqual([
      expect.stringMatching(/^user: User.email: .*4 KiB/),
      expect.stringMatching(/^users.0: User.id: .*4 KiB/),
    ]);
    expect(users.asked).toEqual([['2']]);
  });

  it('keep a huge value from parse', async () => {
    const parseId = vi.fn((value) => value);
    const { query } = blog({ types: { User: { keys: { id: { parse: parseId } } } } });
    const response = await query('query ($id: ID) { user(id: $id) { id } }', {
      id: 'x'.repeat(5000),
    });
    expect(errorsOf(response)).toEqual([expect.stringContaining('4 KiB')]);
    expect(parseId).not.toHaveBeenCalled();
  });

  const cyclic = {};
  cyclic.self = cyclic;
  it.each([
    ['huge', 'x'.repeat(10_000_000), '64 KiB'],
    ['wide', range(1, 1_000_000), '64 KiB'],
    ['deep', range(1, 100_000).reduce((inner) => ({ inner }), {}), '32 levels'],
    ['cyclic', cyclic, 'cyclic'],
  ])('fail only the field with %s arguments', async (_name, extra, limit) => {
    const response = await blog({ sdl }).query(
      'query ($extra: Json) { odd(id: 1, extra: $extra) { id } user(id: 2) { id } }',
      { extra },
    );
    expect(response.data).toEqual({ odd: null, user: { id: '2' } });
    expect(errorsOf(response)).toEqual([expect.stringMatching(`^odd: User: args .*${limit}`)]);
  });
});

describe('a refusal', () => {
  const huge = 'x'.repeat(70_000);
  const sdl = `scalar Json
    extend type User { boss: User @cacheLoad(from: "bossId") }
    extend type User { sorted(by: String): [Post] @cacheLoad(by: "authorId", from: "id", filter: "by") }
    extend type Query { odd(id: Json): User @cacheLoad, broken: User }`;
  const normalize = (login) => {
    if (login.includes(' ')) throw new Error('no spaces');
    return login;
  };

  async function codesOf(selection, context = { tenant: 'a' }) {
    const { query } = blog({
      sdl,
      resolvers: { Query: { broken: () => ({ bossId: huge }) } },
      defaults: { scope: ({ tenant }) => tenant },
      types: {
        User: { keys: { login: { normalize } } },
        Post: { keys: { id: { parse: String } } },
      },
    });
    const { errors } = await query(`{ ${selection.replace('HUGE', `"${huge}"`)} }`, {}, context);
    return errors.map((error) => error.extensions?.code);
  }

  it.each([
    'user(id: HUGE) { id }',
    'users(ids: [1, HUGE]) { id }',
    'posts(ids: [HUGE]) { id }',
    'user(login: "a b") { id }',
    'odd(id: { a: 1 }) { id }',
    'user(id: 1, locale: HUGE) { id }',
    'user(id: 1) { posts(locale: HUGE) { id } }',
    'user(id: 1) { sorted(by: HUGE) { id } }',
  ])('is bad input in %s', async (selection) => {
    expect(await codesOf(selection)).toEqual(['BAD_USER_INPUT']);
  });

  it("is no bad input for a parent's value, or for the scope", async () => {
    expect(await codesOf('broken { boss { id } }')).toEqual([undefined]);
    expect(await codesOf('user(id: 1, locale: "de") { id }', { tenant: huge })).toEqual([
      undefined,
    ]);
  });
});

describe('the context', () => {
  it('reaches the batch function, and picks the scope', async () => {
    const { query, users } = blog({ defaults: { scope: (context) => context.tenant } });
    const context = { tenant: 'a' };
    await query('{ user(id: 1) { id } }', {}, context);
    expect(users.calls[0].context).toBe(context);
    const refused = await query('{ user(id: 1) { id } users(ids: [1]) { id } }', {}, {});
    expect(errorsOf(refused)).toContainEqual(expect.stringMatching(/^users: User: .*no scope/));
    expect(refused.data).toBeNull();
  });

  it('gives the signal that aborts its loads', async () => {
    const source = new TestSource();
    source.hold();
    const { query } = blog({
      types: { User: { load: source.load } },
      signal: (context) => context.signal,
    });
    const client = new AbortController();
    const response = track(query('{ user(id: 1) { id } }', {}, { signal: client.signal }));
    await settle();
    client.abort(new Error('gone'));
    await settle();
    expect(errorsOf(response.value)).toEqual(['user: gone']);
    expect(source.calls[0].signal.aborted).toBe(true);
  });

  it('is asked for its signal by each field that reads, and once per type by loaders', async () => {
    const signal = vi.fn(() => null);
    const { query, cache } = blog({
      sdl: 'type Mutation { drop(id: ID): ID @cacheInvalidate(type: "User", arg: "id") }',
      resolvers: { Mutation: { drop: () => 1 } },
      signal,
    });
    const callsOf = async (task) => {
      signal.mockClear();
      await task();
      return signal.mock.calls.length;
    };
    for (const _ of ['cold', 'warm']) {
      const source = '{ user(id: 1) { id } users(ids: [1, 2, 3]) { id } }';
      expect(await callsOf(() => query(source))).toBe(2);
    }
    const loaders = cache.loaders({});
    expect(await callsOf(() => loaders.User.id.load(1))).toBe(1);
    expect(await callsOf(() => loaders.User.login.load('user5'))).toBe(0);
    expect(await callsOf(() => loaders.Team.id.load(1))).toBe(1);
    expect(await callsOf(() => cache.type('User').get('id', 6, { context: {} }))).toBe(0);
    expect(await callsOf(() => query('mutation { drop(id: 1) }'))).toBe(0);
  });

  it('is refused when signal gives what is no signal', async () => {
    const { query } = blog({ signal: () => new AbortController() });
    expect(errorsOf(await query('{ user(id: 1) { id } }'))).toEqual([
      expect.stringMatching(/signal\(context\) must be an AbortSignal, .* AbortController/),
    ]);
  });
});
