import DataLoader from 'dataloader';
import { printSchema, validateSchema } from 'graphql';
import { createSchemaCache } from 'keyloader/graphql';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { collectGarbage, failure, settle } from '../support/async.js';
import { ask, BLOG_TYPES, blog, blogCache, schemaOf } from '../support/graphql.js';
import { user } from '../support/source.js';

afterEach(() => vi.useRealTimers());

const fieldOf = (schema, type, name) => schema.getType(type).getFields()[name];

describe('apply', () => {
  const SDL = `${BLOG_TYPES}
    directive @tag(name: String, at: Place) on OBJECT | FIELD_DEFINITION | SCHEMA
    input Place { near: Place, kind: Kind = A }
    enum Kind { A, B @deprecated }
    interface Node { id: ID! }
    interface Authored implements Node { id: ID!, author: User }
    "What a search finds." union Found = User | Post
    type Unreached implements Node { id: ID! }
    extend type User implements Node @tag(name: "person")
    extend type Post implements Node & Authored
    extend type Query { search(at: Place = { kind: B }): [Found!] @tag, node: Node @deprecated }
    type Mutation { touch: User @cacheInvalidate }
    type Subscription { changed: User @cacheLoad(from: "id") }`;
  const RESOLVERS = {
    Query: {
      search: () => [user(1), { id: 5, authorId: 2 }],
      node: () => ({ id: 7, authorId: 3 }),
    },
    Mutation: { touch: () => user(1) },
    Found: { __resolveType: (row) => (row.login ? 'User' : 'Post') },
    Node: { __resolveType: () => 'Post' },
  };

  it('leaves its argument untouched', () => {
    const original = schemaOf(SDL, RESOLVERS);
    blogCache().cache.apply(original, { guard: 'public' });
    const fields = [fieldOf(original, 'Query', 'user'), fieldOf(original, 'Mutation', 'touch')];
    expect(fields.map(({ resolve }) => resolve)).toEqual([undefined, RESOLVERS.Mutation.touch]);
    expect(fields.map(({ extensions }) => extensions)).toEqual([{}, {}]);
  });

  it('keeps every type, AST node and extension', () => {
    const original = schemaOf(SDL, RESOLVERS);
    original.extensions = { owner: 'schema' };
    original.getType('User').extensions = { owner: 'type' };
    fieldOf(original, 'Query', 'user').extensions = { owner: 'field' };
    const applied = blogCache().cache.apply(original, { guard: 'public' });

    expect(validateSchema(applied)).toEqual([]);
    expect(printSchema(applied)).toBe(printSchema(original));
    for (const [name, type] of Object.entries(original.getTypeMap())) {
      expect(applied.getType(name).astNode).toBe(type.astNode);
      expect(applied.getType(name).extensionASTNodes).toEqual(type.extensionASTNodes);
    }
    const field = fieldOf(applied, 'Query', 'user');
    expect(field.astNode).toBe(fieldOf(original, 'Query', 'user').astNode);
    const owners = [applied, applied.getType('User'), field].map((each) => each.extensions.owner);
    expect(owners).toEqual(['schema', 'type', 'field']);
  });

  it('keeps interfaces and unions working', async () => {
    const schema = blogCache().cache.apply(schemaOf(SDL, RESOLVERS), { guard: 'public' });
    const source = `{
      search { ... on User { login } ... on Authored { author { login } } }
      node { ... on Post { author { login } } }
    }`;
    expect(await ask(schema, source)).toEqual({
      data: {
        search: [{ login: 'user1' }, { author: { login: 'user2' } }],
        node: { author: { login: 'user3' } },
      },
    });
  });

  it('does not pass an invalid schema off as valid', () => {
    const original = schemaOf(`${BLOG_TYPES} interface I { x: ID } extend type User implements I`);
    expect(validateSchema(original)).toHaveLength(1);
    expect(validateSchema(blogCache().cache.apply(original, { guard: 'public' }))).toHaveLength(1);
  });

  it('wraps nothing twice, and keeps a wrapper that came between', async () => {
    const afterCommit = vi.fn();
    const { cache } = blogCache({ afterCommit });
    const once = cache.apply(schemaOf(SDL, { Mutation: { touch: () => user(1) } }), {
      guard: 'public',
    });
    const wrapper = () => null;
    fieldOf(once, 'Query', 'user').resolve = wrapper;
    const twice = cache.apply(once, { guard: 'public' });
    expect(fieldOf(twice, 'Query', 'user').resolve).toBe(wrapper);
    await ask(twice, 'mutation { touch { id } }');
    expect(afterCommit).toHaveBeenCalledTimes(1);
  });

  it('shares its entities between schemas that declare the same', async () => {
    const { cache, users, query } = blog();
    await query('{ user(id: 1) { id } }');
    const other = cache.apply(schemaOf(`${BLOG_TYPES} type Extra { id: ID }`), { guard: 'public' });
    expect((await ask(other, '{ user(login: "user1") { id } }')).data.user.id).toBe('1');
    expect(users.calls).toHaveLength(1);
  });

  it('refuses a second schema that declares a type differently', () => {
    const changed = schemaOf(`${BLOG_TYPES} extend type User @cacheKey(fields: ["teamId"])`);
    expect(() => blog().cache.apply(changed, { guard: 'public' })).toThrow(
      /- User: its cache is already in use/,
    );
  });

  it('refuses a schema that another cache serves', () => {
    expect(() => blogCache().cache.apply(blog().schema, { guard: 'public' })).toThrow(
      /Query.user: another schema cache/,
    );
  });
});

describe('keys', () => {
  const rows = [{ user_id: 7, mail: 'Ada@example.com', address: { city: 'Oslo' } }];
  const apply = (sdl, options = {}) => {
    const cache = createSchemaCache({
      types: { T: { scope: 'global', load: () => rows, ...options } },
    });
    cache.apply(schemaOf(sdl), { guard: 'public' });
    return cache.type('T');
  };

  it('are named after their field, and read the properties that fields names', async () => {
    const cache = apply(`
      type T { id: ID @cacheKey(fields: ["user_id"]) }
      extend type T @cacheKey(fields: ["address.city"], unique: false) {
        email: String @cacheKey(fields: "mail", ignoreCase: true) @cacheKey(name: "exact", fields: "mail")
      }`);
    const row = await cache.get('id', 7);
    expect(cache.peek('email', 'ADA@example.com')).toBe(row);
    expect(cache.peek('exact', 'Ada@example.com')).toBe(row);
    expect(cache.peek('exact', 'ada@example.com')).toBeUndefined();
    expect(await cache.get('address.city', 'Oslo')).toEqual([row]);
  });

  it('take from code what it gives, and from directives the rest', async () => {
    const cache = apply(
      'type T { ref: ID @cacheKey(primary: true), email: String @cacheKey(ignoreCase: true) }',
      { keys: { user_id: { primary: true }, email: { extract: (row) => row.mail } } },
    );
    const row = await cache.get('user_id', 7);
    expect(cache.peek('email', 'ADA@EXAMPLE.COM')).toBe(row);
  });
});

describe('options', () => {
  it('come from code, then from directives, then from defaults', async () => {
    vi.useFakeTimers();
    const { cache } = blog({
      sdl: 'extend type User @cacheOptions(ttl: "2s") extend type Post @cacheOptions(ttl: "2s")',
      defaults: { ttl: '1s' },
      types: { Post: { ttl: '3s' }, User: { ttl: undefined } },
    });
    const names = ['Team', 'User', 'Post'];
    await Promise.all(names.map((name) => cache.type(name).get('id', 1)));
    const alive = [];
    for (const step of [500, 1000, 1000, 1000]) {
      await vi.advanceTimersByTimeAsync(step);
      alive.push(names.filter((name) => cache.type(name).peek('id', 1)).join());
    }
    expect(alive).toEqual(['Team,User,Post', 'User,Post', 'Post', '']);
  });

  it('include missingTtl and maxEntries', async () => {
    vi.useFakeTimers();
    const { cache, query, users } = blog({
      sdl: 'extend type User @cacheOptions(missingTtl: "5s", maxEntries: 3)',
    });
    for (const wait of [0, 4000, 2000]) {
      await vi.advanceTimersByTimeAsync(wait);
      await query('{ user(id: 99) { id } }');
    }
    expect(users.asked).toEqual([['99'], ['99']]);
    await query('{ users(ids: [1, 2, 3, 4, 5]) { id } }');
    expect(cache.stats().User.size).toBe(3);
  });

  it('join refreshAfter with the refresh of defaults, which alone starts none', async () => {
    vi.useFakeTimers();
    const { query, users, teams } = blog({
      sdl: 'extend type User @cacheOptions(refreshAfter: "10s")',
      defaults: { refresh: { batchSize: 1, context: () => 'background' } },
    });
    const source = '{ user(id: 1) { login team { id } } }';
    await query(source);
    users.put({ id: 1, login: 'ada' });
    await vi.advanceTimersByTimeAsync(12_000);
    expect((await query(source)).data.user.login).toBe('user1');
    await settle();
    expect((await query(source)).data.user.login).toBe('ada');
    expect(users.calls[1]).toMatchObject({ reason: 'refresh', context: 'background' });
    expect(teams.calls).toHaveLength(1);
  });
});

describe('type and stats', () => {
  it('give each cached type by name', async () => {
    const { cache, query } = blog();
    await query('{ user(id: 1) { id } }');
    expect(cache.type('User').peek('login', 'user1').id).toBe(1);
    expect(cache.stats()).toMatchObject({ User: { size: 1, misses: 1 }, Post: { size: 0 } });
    expect(() => cache.type('Usre')).toThrow(/no cached type "Usre". Did you mean "User"/);
    expect(() => cache.type('constructor')).toThrow(/no cached type/);
  });

  it('say what to do first, while the keys are unknown', () => {
    const { cache } = blogCache();
    expect(cache.stats()).toEqual({});
    expect(() => cache.type('User')).toThrow(/cache.apply\(schema\), or wait for server.start/);
    expect(() => cache.loaders({}).User).toThrow(/cache.apply\(schema\)/);
  });

  it('work before there is a schema, for keys that are all in code', async () => {
    const { cache, teams } = blogCache({ types: { Team: { keys: { id: true } } } });
    const early = cache.type('Team');
    await early.get('id', 1);
    await ask(
      cache.apply(schemaOf(BLOG_TYPES), { guard: 'public' }),
      '{ user(id: 1) { team { id } } }',
    );
    expect(cache.type('Team')).toBe(early);
    expect(teams.calls).toHaveLength(1);
  });

  it('never let such an early cache stand for directives that it lacks', () => {
    const { cache } = blogCache({ types: { User: { keys: { id: true } } } });
    cache.type('User');
    expect(() => cache.apply(schemaOf(BLOG_TYPES), { guard: 'public' })).toThrow(
      /made from code alone/,
    );
  });
});

describe('on', () => {
  it("hears of every type's errors, from before the schema is known until it is stopped", async () => {
    const warnings = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const keys = { id: { valueType: 'int' } };
    const { cache } = blogCache({ types: { Post: { keys }, Team: { keys } } });
    const heard = [];
    const stop = cache.on('error', (error, type) => heard.push([error.code, type]));
    cache.apply(schemaOf(BLOG_TYPES), { guard: 'public' });
    for (const type of ['Post', 'Team']) await cache.type(type).invalidate('id', 'none');
    stop();
    await cache.type('User').invalidateEntity({ login: 'user1' });
    expect(heard).toEqual([
      ['BAD_KEY', 'Post'],
      ['BAD_KEY', 'Team'],
    ]);
    expect(warnings).toHaveBeenCalledOnce();
  });

  it('refuses another event, and what is no listener', () => {
    const { cache } = blogCache();
    expect(() => cache.on('change', () => {})).toThrow(/own cache has "change"/);
    expect(() => cache.on('error')).toThrow(/listener must be a function/);
  });
});

describe('loaders', () => {
  it('are DataLoaders on the same entities, with the context and its signal', async () => {
    const { cache, users } = blog({ signal: (context) => context.signal });
    const client = new AbortController();
    const context = { signal: client.signal };
    const loaders = cache.loaders(context);
    expect(loaders.User.email).toBeInstanceOf(DataLoader);
    expect(await loaders.User.email.load('user1@example.com')).toBe(
      cache.type('User').peek('id', 1),
    );
    expect(await loaders.Post.authorId.load(2)).toHaveLength(2);
    expect(users.calls[0].context).toBe(context);
    client.abort(new Error('gone'));
    await expect(loaders.User.id.load(2)).rejects.toThrow('gone');
  });

  it('are made on demand, once for each context', () => {
    const signal = vi.fn();
    const { cache } = blog({ signal });
    const context = {};
    const loaders = cache.loaders(context);
    expect(signal).not.toHaveBeenCalled();
    expect(cache.loaders(context).User.id).toBe(loaders.User.id);
    expect(cache.loaders({}).User.id).not.toBe(loaders.User.id);
  });

  it('leave no visible trace on a context, and do not follow it into a copy', () => {
    const { cache } = blog();
    const context = {};
    const loaders = cache.loaders(context);
    expect([Reflect.ownKeys(context), Reflect.ownKeys(loaders)]).toEqual([[], []]);
    expect(cache.loaders(Object.create(context))).not.toBe(loaders);
    expect(blog().cache.loaders(context)).not.toBe(loaders);
    expect(cache.loaders(Object.freeze(context))).toBe(loaders);
  });

  it.each([
    ['frozen', (context) => Object.freeze(context)],
    ['a proxy', (context) => new Proxy(context, {})],
    [
      'a proxy that throws',
      (context) => new Proxy(context, { isExtensible: () => JSON.parse('') }),
    ],
  ])('are made once for a context that is %s, and read with it', async (_, wrap) => {
    const { cache, users } = blog({ defaults: { scope: ({ tenant }) => tenant } });
    const context = wrap({ tenant: 'a' });
    expect(cache.loaders(context)).toBe(cache.loaders(context));
    await cache.loaders(context).User.id.load(1);
    expect(users.calls[0].scope).toBe('a');
  });

  it('and resolvers keep no context alive', async () => {
    const { cache, query } = blog({
      types: { User: { load: (ids) => ids.map((id) => user(id)) } },
    });
    const use = async (context) => {
      await cache.loaders(context).User.id.load(1);
      await query('{ user(id: 2) { id } }', {}, context);
      return new WeakRef(context);
    };
    const context = await use({});
    await collectGarbage();
    expect(context.deref()).toBeUndefined();
  });
});

describe('close', () => {
  const behind = (save) => ({ writer: { save, remove() {}, behind: { wait: '1h', retries: 0 } } });
  const refuse = () => Promise.reject(new Error('disk full'));

  it('refuses later reads, and a later apply', async () => {
    const { cache, query } = blog();
    await cache.close();
    expect((await query('{ user(id: 1) { id } }')).errors[0].message).toMatch(/cache is closed/);
    expect(() => cache.apply(schemaOf(BLOG_TYPES), { guard: 'public' })).toThrow(
      /schema cache is closed/,
    );
  });

  it("lets one type's writer use another type while it flushes", async () => {
    const seen = [];
    const save = async () => void seen.push(await cache.type('Team').get('id', 1));
    const { cache } = blog({ types: { User: behind(save) } });
    await cache.type('User').save(user(1));
    await cache.close();
    expect(seen).toEqual([{ id: 1, name: 'Team 1' }]);
  });

  it('reports the lost writes of every type', async () => {
    const { cache } = blog({ types: { User: behind(refuse), Team: behind(refuse) } });
    for (const name of ['User', 'Team']) {
      cache.type(name).on('error', () => {});
      await cache.type(name).save({ id: 1 });
    }
    const error = await failure(cache.close());
    expect(error.code).toBe('WRITE_FAILED');
    expect(error.cause.errors.map((each) => each.entities)).toEqual([[{ id: 1 }], [{ id: 1 }]]);
  });
});
