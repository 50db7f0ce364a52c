import { makeExecutableSchema } from '@graphql-tools/schema';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs } from 'keyloader/graphql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { failure } from '../support/async.js';
import { BLOG_TYPES, blogCache } from '../support/graphql.js';
import { APOLLO, post, SERVERS, STANDALONE, standalone } from '../support/graphql-servers.js';
import { user } from '../support/source.js';

const SDL = `${BLOG_TYPES} extend type Query { probe: String }`;
const QUIET = { debug() {}, info() {}, warn() {}, error() {} };

const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });

describe.each(Object.keys(APOLLO))('under %s', (version) => {
  async function serve({ plugin, probe, sdl = '', ...options } = {}) {
    const parts = blogCache(options);
    const resolvers = probe && { Query: { probe } };
    const app = { cache: parts.cache, typeDefs: SDL + sdl, resolvers, plugin };
    const url = await SERVERS[`${version}, standalone`](app);
    return { ...parts, send: (query) => post(url, query) };
  }

  /** For what needs the server object itself. */
  function create(cache, { plugin, probe = () => null, plugins = [], ...config } = {}) {
    return new APOLLO[version]({
      ...(config.schema ? {} : { typeDefs: [cacheTypeDefs, SDL], resolvers: { Query: { probe } } }),
      plugins: [keyloaderPlugin(cache, { guard: 'public', ...plugin }), ...plugins],
      logger: QUIET,
      ...config,
    });
  }

  async function run(server, query, contextValue = {}) {
    onTestFinished(() => server.stop());
    return (await server.executeOperation({ query }, { contextValue })).body.singleResult;
  }

  describe('the context', () => {
    it("has each operation's own loaders, in an HTTP batch too", async () => {
      const contexts = [];
      const probe = async (_parent, _args, context) => {
        const id = contexts.push(context);
        return (await context.keyloader.User.id.load(id)).login;
      };
      const { send, users } = await serve({ probe });
      const responses = await send(['{ probe }', '{ probe }']);
      expect(responses.map(({ data }) => data.probe).sort()).toEqual(['user1', 'user2']);
      expect(contexts[0].keyloader).not.toBe(contexts[1].keyloader);
      expect(users.calls.map((call) => contexts.indexOf(call.context))).toEqual([0, 1]);
    });

    it('has them under contextKey', async () => {
      const probe = async (_parent, _args, { loaders, keyloader }) =>
        `${(await loaders.User.id.load(1)).login} ${keyloader}`;
      const server = create(blogCache().cache, { probe, plugin: { contextKey: 'loaders' } });
      expect((await run(server, '{ probe }', { keyloader: 'mine' })).data.probe).toBe('user1 mine');
    });

    it('must not have another value under that name', async () => {
      const probe = vi.fn();
      const { errors } = await run(create(blogCache().cache, { probe }), '{ probe }', {
        keyloader: {},
      });
      expect(errors[0].message).toMatch(/already has a value named "keyloader".*contextKey/);
      expect(probe).not.toHaveBeenCalled();
    });

    it("never keeps loaders that were made for another tenant's", async () => {
      const { cache, users } = blogCache({ defaults: { scope: (context) => context.tenant } });
      const probe = async (_parent, _args, { keyloader }) =>
        (await keyloader.User.id.load(1)).login;
      const copied = { tenant: 'b', keyloader: cache.loaders({ tenant: 'a' }) };
      await run(create(cache, { probe }), '{ probe }', copied);
      expect(users.calls.map((call) => call.scope)).toEqual(['b']);
    });
  });

  describe('the schema', () => {
    const build = () => makeExecutableSchema({ typeDefs: [cacheTypeDefs, SDL] });

    it("does not run the server's fieldResolver or rootValue for @cacheLoad", async () => {
      const fieldResolver = vi.fn((parent, _args, _context, info) => parent[info.fieldName]);
      const server = create(blogCache().cache, { fieldResolver, rootValue: { user: user(9) } });
      expect((await run(server, '{ user(id: 1) { login } }')).data.user.login).toBe('user1');
      expect(fieldResolver.mock.calls.map((call) => call[3].fieldName)).toEqual(['login']);
    });

    it('needs a guard, and the refusal has the line to write', async () => {
      const schema = build();
      const { cache } = blogCache();
      const server = new APOLLO[version]({
        schema,
        plugins: [keyloaderPlugin(cache)],
        logger: QUIET,
      });
      await expect(server.start()).rejects.toThrow("keyloaderPlugin(cache, { guard: 'public' })");
      expect(schema.getQueryType().getFields().user.resolve).toBeUndefined();
    });

    it('needs none where the cache has been applied', async () => {
      const { cache } = blogCache();
      const schema = cache.apply(build(), { guard: 'public' });
      const server = new APOLLO[version]({ schema, plugins: [keyloaderPlugin(cache)] });
      expect((await run(server, '{ user(id: 1) { login } }')).data.user.login).toBe('user1');
    });

    it.each([
      ['the plugin alone', undefined],
      ['the plugin, after apply was told that all is public', () => 'public'],
      ['both apply and the plugin', (guard) => guard],
    ])('runs a guard once for each read, if it is given to %s', async (_, guardOfApply) => {
      const viewers = [];
      const guard = (resolve) => (parent, args, context, info) => {
        viewers.push(context.viewer);
        return context.viewer ? resolve(parent, args, context, info) : new Error('Sign in.');
      };
      const { cache } = blogCache();
      const schema = guardOfApply ? cache.apply(build(), { guard: guardOfApply(guard) }) : build();
      const url = await standalone(
        create(cache, { schema, plugin: { guard } }),
        STANDALONE[version],
      );
      const read = async (headers) => (await post(url, '{ user(id: 1) { id } }', { headers })).data;
      expect([await read({ viewer: 'ada' }), await read({})]).toEqual([
        { user: { id: '1' } },
        { user: null },
      ]);
      expect(viewers).toEqual(['ada', undefined]);
    });

    it('is left as it was by a guard that fails', async () => {
      const schema = build();
      const guard = (resolve, { isRoot }) => (isRoot ? undefined : resolve);
      const server = create(blogCache().cache, { schema, plugin: { guard } });
      await expect(server.start()).rejects.toThrow(/result of guard for Query.user/);
      expect(schema.getType('User').getFields().team.resolve).toBeUndefined();
    });

    it('is changed in place, so a second cache needs one of its own', async () => {
      const schema = build();
      const first = await run(create(blogCache().cache, { schema }), '{ user(id: 1) { login } }');
      expect(first.data.user.login).toBe('user1');
      await expect(create(blogCache().cache, { schema }).start()).rejects.toThrow(
        /another schema cache/,
      );
    });

    it('is left as it was by a start that fails', async () => {
      const schema = build();
      const broken = blogCache({ types: { Post: { load: {} } } }).cache;
      await expect(create(broken, { schema }).start()).rejects.toThrow(/no batch function/);
      expect(schema.getQueryType().getFields().user.resolve).toBeUndefined();
    });
  });

  it('outlives a failed miss that is followed by a hit with a null in a non-null field', async () => {
    const { cache, users } = blogCache();
    const url = await SERVERS[`${version}, standalone`]({
      cache,
      typeDefs: `${SDL} type Pin { user: User! @cacheLoad(from: "id") } extend type Query { pins: [Pin!] }`,
      resolvers: { Query: { pins: () => [{ id: 1 }, { id: 2 }] } },
    });
    users.put({ id: 2, login: null });
    await cache.type('User').get('id', 2);
    users.down = new Error('down');
    // An unhandled rejection would fail the run.
    expect((await post(url, '{ pins { user { login } } }')).data).toEqual({ pins: null });
  });

  describe('extensions', () => {
    it('are off by default', async () => {
      const { send } = await serve();
      expect(await send('{ user(id: 1) { id } }')).toEqual({ data: { user: { id: '1' } } });
    });

    it("count each request's own work, under concurrency", async () => {
      const probe = async (_parent, _args, { keyloader }) => (await keyloader.Team.id.load(9)).name;
      const { send, cache, users } = await serve({ probe, plugin: { extensions: true } });
      await send('{ user(id: 1) { id } }');
      users.hold();
      const begins = send('{ users(ids: [1, 2, 3]) { team { id } } }');
      await until(() => users.calls.length === 2);
      const joins = send('{ user(id: 2) { id } }');
      await until(() => cache.stats().User.joins === 1);
      const batch = await send(['{ user(id: 1) { id } }', '{ probe }']);
      users.releaseAll();
      const responses = [await begins, await joins, ...batch];
      expect(responses.map((response) => response.extensions.keyloader)).toEqual([
        { hits: 1, misses: 5, loads: 2 },
        { hits: 0, misses: 1, loads: 0 },
        { hits: 1, misses: 0, loads: 0 },
        { hits: 0, misses: 1, loads: 1 },
      ]);
    });

    it("join those of other plugins, and a failed request's errors", async () => {
      const other = {
        requestDidStart: async () => ({
          async willSendResponse({ response: { body } }) {
            body.singleResult.extensions = { other: 1 };
          },
        }),
      };
      const { cache } = blogCache();
      const plugins = [other, keyloaderPlugin(cache, { guard: 'public', extensions: true })];
      const server = new APOLLO[version]({ typeDefs: [cacheTypeDefs, SDL], plugins });
      const { errors, extensions } = await run(server, '{ nothing }');
      expect(errors).toHaveLength(1);
      expect(extensions).toEqual({ other: 1, keyloader: { hits: 0, misses: 0, loads: 0 } });
    });
  });

  describe('at stop', () => {
    it("flushes every type's writes and closes every type, even if one fails", async () => {
      const saved = [];
      const behind = (save) => ({
        writer: { save, remove() {}, behind: { wait: '1h', retries: 0 } },
      });
      const { cache } = blogCache({
        types: {
          Team: behind(() => Promise.reject(new Error('disk full'))),
          User: behind((rows) => void saved.push(...rows)),
          Post: behind((rows) => void saved.push(...rows)),
        },
      });
      const server = create(cache);
      await server.start();
      cache.type('Team').on('error', () => {});
      const names = ['Team', 'User', 'Post'];
      for (const name of names) await cache.type(name).save({ id: 1, name });
      expect(saved).toEqual([]);

      expect(await failure(server.stop())).toMatchObject({
        code: 'WRITE_FAILED',
        entities: [{ name: 'Team' }],
      });
      expect(saved.map((row) => row.name).sort()).toEqual(['Post', 'User']);
      for (const name of names) {
        expect((await failure(cache.type(name).get('id', 1))).code).toBe('CLOSED');
      }
      await expect(create(cache).start()).rejects.toThrow(/schema cache is closed/);
    });
  });

  it('refreshes three ids under three argument sets, read in nine requests, in three calls', async () => {
    let time = 0;
    const { send, users, cache } = await serve({
      sdl: 'extend type User @cacheOptions(ttl: "5m", refreshAfter: "30s")',
      defaults: { now: () => time, refresh: { batchSize: 3, batchWait: '1h' } },
    });
    const LOCALES = ['de', 'en', 'fr'];
    const readAll = async (keys) => {
      for (const key of keys) {
        for (const locale of LOCALES) {
          const { data } = await send(`{ user(${key}, locale: "${locale}") { locale } }`);
          expect(data.user).toEqual({ locale });
        }
      }
    };
    await readAll(['id: 1', 'id: 2', 'id: 3']);
    users.calls.length = 0;
    time = 40_000;
    // Held, so a reader that waited for a refresh would never be answered.
    users.hold();
    await readAll(['id: 1', 'login: "user2"', 'email: "USER3@example.com"']);

    await until(() => users.calls.length >= 3);
    expect(
      users.calls.map(({ by, values, args, reason }) => [by, values.map(Number), args, reason]),
    ).toEqual(LOCALES.map((locale) => ['id', [1, 2, 3], { locale }, 'refresh']));
    expect(cache.stats().User).toMatchObject({ hits: 9, misses: 9 });
    users.releaseAll();
  });
});

describe('keyloaderPlugin', () => {
  it('refuses what is no schema cache', () => {
    expect(() => keyloaderPlugin({})).toThrow(/must be what createSchemaCache\(\) returns/);
  });

  it.each([
    [{ extension: true }, /Did you mean "extensions"/],
    [{ guard: true }, /guard must be a function, or 'public'/],
    [{ extensions: 'yes' }, /extensions must be false or true/],
    [{ contextKey: '' }, /contextKey must be a free property name/],
    [{ contextKey: '__proto__' }, /contextKey must be a free property name/],
  ])('refuses %j', (options, message) => {
    expect(() => keyloaderPlugin(blogCache().cache, options)).toThrow(message);
  });
});
