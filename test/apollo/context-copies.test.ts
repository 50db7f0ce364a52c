import { createCache, createLoaders } from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import DataLoader from 'keyloader/dataloader';
import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { collectGarbage, failure, gate } from '../support/async.js';
import { APOLLO, post, STANDALONE } from '../support/graphql-servers.js';

const pool = {};
const addsToCopy = {
  async requestDidStart({ contextValue }) {
    contextValue.startedAt = 0;
  },
};
const QUIET = { debug() {}, info() {}, warn() {}, error() {} };

/** The same function in every context, so it links none to its copy. */
function readByUsers(id) {
  return (this.users.get?.('id') ?? this.users).load(id);
}

/** Each gives the context, as an application's `context` function makes it, a way to read a user. */
const READERS = {
  'a drop-in loader': (context, cache, load) => {
    const loaders = { user: new DataLoader(load, { shared: { cache, by: 'id', context } }) };
    return Object.assign(context, { loaders, read: (id) => loaders.user.load(id) });
  },
  'a loader made on first use': (context, cache) =>
    Object.assign(context, { read: (id) => createLoaders(cache, { context }).id.load(id) }),
  'a data source with a private field': (context, cache) => {
    class Users {
      #context = context;
      load = (id) => cache.get('id', id, { context: this.#context });
    }
    return Object.assign(context, { users: new Users(), read: readByUsers });
  },
  'a loader in a Map': (context, cache) =>
    Object.assign(context, {
      users: new Map([['id', createLoaders(cache, { context }).id]]),
      read: readByUsers,
    }),
  'a loader behind a getter': (context, cache) => {
    const get = () => createLoaders(cache, { context }).id;
    Object.defineProperty(context, 'users', { get, enumerable: true });
    return Object.assign(context, { read: readByUsers });
  },
  "a data source's get": (context, cache) =>
    Object.freeze(Object.assign(context, { read: (id) => cache.get('id', id, { context }) })),
};

describe.each(Object.keys(APOLLO))('under %s', (version) => {
  describe.each(Object.entries(READERS))('%s made in the context function', (_, withReader) => {
    /** A request's connection shows its transaction or tenant, as one that ran BEGIN or SET does. */
    async function serve() {
      const held = gate();
      const begun = gate();
      const contexts = [];
      const load = async (ids, { context }) =>
        ids.map((id) => ({ id, name: context.connection.shows }));
      const users = createCache({
        name: 'User',
        keys: { id: true },
        scope: (context) => context.tenant,
        bypass: (context) => context.transaction !== undefined,
        load,
      });
      const name = async (_, __, context) => (await context.read(1)).name;
      const change = (changes, shows) => (parent, args, context) => {
        Object.assign(context, changes);
        context.connection.shows = shows;
        return name(parent, args, context);
      };
      const hold = async (_, __, context) => {
        context.transaction = {};
        begun.open();
        await held.promise;
      };
      const server = new APOLLO[version]({
        typeDefs: 'type Query { name: String, inTransaction: String, asB: String, hold: String }',
        resolvers: {
          Query: {
            name,
            hold,
            inTransaction: change({ transaction: {} }, 'uncommitted'),
            asB: change({ tenant: 'b' }, "b's"),
          },
        },
        plugins: [keyloaderPlugin(createSchemaCache({}))],
        allowBatchedHttpRequests: true,
      });
      const context = async () => {
        const made = {
          pool,
          tenant: 'a',
          transaction: undefined,
          connection: { shows: 'committed' },
        };
        contexts.push(new WeakRef(made.connection));
        return withReader(made, users, load);
      };
      const { url } = await STANDALONE[version](server, {
        listen: { host: '127.0.0.1', port: 0 },
        context,
      });
      onTestFinished(() => server.stop());
      return { users, held, begun, contexts, send: (query) => post(url, query) };
    }

    it.each([
      ['inTransaction', 'uncommitted'],
      ['asB', "b's"],
    ])('neither shares nor is given a cached row in %s', async (field, own) => {
      const { send } = await serve();
      for (const _ of ['cold', 'warm']) {
        expect((await send(`{ ${field} }`)).data[field]).toBe(own);
        expect((await send('{ name }')).data.name).toBe('committed');
      }
    });

    it('shares nothing from a transaction in an HTTP batch', async () => {
      const { send } = await serve();
      await send(['{ name }', '{ inTransaction }', '{ name }']);
      expect((await send('{ name }')).data.name).toBe('committed');
    });

    it("is served from the cache during another request's transaction, and retains neither", async () => {
      const { send, users, held, begun, contexts } = await serve();
      const open = send('{ hold }');
      await begun.promise;
      for (const _ of ['cold', 'warm']) await send('{ name }');
      expect(users.stats()).toMatchObject({ loads: 1, hits: 1 });
      held.open();
      await open;
      await collectGarbage();
      expect(contexts.map((context) => context.deref())).toEqual([undefined, undefined, undefined]);
    });
  });
});

describe('a transaction on the copy is seen', () => {
  const LOADER = Symbol('loader');
  const childLogger = {
    async requestDidStart({ contextValue }) {
      contextValue.log = { child: true };
    },
  };

  it.each([
    ['though a plugin has replaced a property of the copy', { log: {} }, 'loader', [childLogger]],
    ['though the batch function changes one of the original', { queries: 0 }, 'loader', []],
    ['though the loader is under a symbol', {}, LOADER, []],
  ])('%s', async (_, properties, name, earlier) => {
    const bypass = (context) => context.transaction !== undefined;
    const users = createCache({ name: 'User', keys: { id: true }, scope: 'global', bypass });
    const rollBack = async (_, __, context) => {
      await context[name].load(2);
      context.transaction = {};
      return (await context[name].load(1)).id;
    };
    const server = new APOLLO[Object.keys(APOLLO)[0]]({
      typeDefs: 'type Query { rollBack: Int }',
      resolvers: { Query: { rollBack } },
      plugins: [...earlier, keyloaderPlugin(createSchemaCache({}))],
    });
    onTestFinished(() => server.stop());
    const context = { ...(name === 'loader' && { pool }), ...properties };
    const load = async (ids) => {
      if ('queries' in context) context.queries++;
      return ids.map((id) => ({ id }));
    };
    context[name] = new DataLoader(load, { shared: { cache: users, by: 'id', context } });
    const { body } = await server.executeOperation(
      { query: '{ rollBack }' },
      { contextValue: context },
    );
    expect(body.singleResult.data.rollBack).toBe(1);
    expect([users.peek('id', 2), users.peek('id', 1)]).toEqual([{ id: 2 }, undefined]);
  });
});

it.each([
  ['a loader', (users, context) => createLoaders(users, { context }).id],
  ['a closure', (users, context) => (id) => users.get('id', id, { context })],
  [
    'a private field',
    (users, context) =>
      new (class {
        #context = context;
        load(id) {
          return users.get('id', id, { context: this.#context });
        }
      })(),
  ],
])('sees the transaction through %s of a context that is used again', async (_, readerOf) => {
  const users = createCache({
    name: 'User',
    keys: { id: true },
    scope: 'global',
    bypass: (context) => context.transaction !== undefined,
    load: (ids) => ids.map((id) => ({ id })),
  });
  const rollBack = async (_parent, _args, context) => {
    context.transaction = {};
    return (await (context.users.load?.(1) ?? context.users(1))).id;
  };
  const server = new APOLLO[Object.keys(APOLLO)[0]]({
    typeDefs: 'type Query { rollBack: Int }',
    resolvers: { Query: { rollBack } },
    plugins: [addsToCopy, keyloaderPlugin(createSchemaCache({}))],
  });
  onTestFinished(() => server.stop());
  const contextValue = { pool };
  contextValue.users = readerOf(users, contextValue);
  for (const _ of ['first', 'second']) {
    const { body } = await server.executeOperation({ query: '{ rollBack }' }, { contextValue });
    expect([body.singleResult.data.rollBack, users.peek('id', 1)]).toEqual([1, undefined]);
  }
});

describe.each(Object.keys(APOLLO))('under %s, a context that shares no object', (version) => {
  function serve(resolver, options) {
    const users = createCache({
      name: 'User',
      keys: { id: true },
      scope: 'global',
      bypass: (context) => context.transaction !== undefined,
      load: (ids) => ids.map((id) => ({ id, visits: 0 })),
      ...options,
    });
    const server = new APOLLO[version]({
      typeDefs: 'type Query { run: Int }',
      resolvers: { Query: { run: (_parent, _args, context) => resolver(context) } },
      plugins: [keyloaderPlugin(createSchemaCache({}))],
    });
    onTestFinished(() => server.stop().then(() => users.close()));
    const send = (contextValue) => server.executeOperation({ query: '{ run }' }, { contextValue });
    return { users, send };
  }

  it.each([
    [
      'has only getters',
      (loaderOf) => {
        const context = {
          get loader() {
            return loaderOf(context);
          },
        };
        return context;
      },
    ],
    [
      'is a class instance',
      (loaderOf) => {
        class Context {
          reads = 0;
          get loader() {
            const load = (id) =>
              loaderOf(instance)
                .load(id)
                .finally(() => instance.reads++);
            return { load };
          }
        }
        const instance = new Context();
        return instance;
      },
    ],
    [
      'is spread',
      (loaderOf) => {
        const base = { viewer: 7 };
        return { ...base, loader: loaderOf(base) };
      },
    ],
  ])('shows its loader the transaction on the copy, if it %s', async (_, contextWith) => {
    const { users, send } = serve(async (context) => {
      await context.loader.load(2);
      context.transaction = {};
      return (await context.loader.load(1)).id;
    });
    const { body } = await send(contextWith((context) => createLoaders(users, { context }).id));
    expect(body.singleResult.data.run).toBe(1);
    expect([1, 2].filter((id) => users.peek('id', id))).toEqual([2]);
  });

  it("stays a job's own, though a resolver has read with it", async () => {
    const [begun, held, job] = [gate(), gate(), { pool }];
    const hold = async (context) => {
      await users.get('id', 2, { context: job });
      context.transaction = {};
      begun.open();
      await held.promise;
    };
    const writer = { save() {}, remove() {}, behind: { wait: '1h' } };
    const { users, send } = serve(hold, { writer });
    await users.save({ id: 1, visits: 1 }, { context: job });
    const response = send({ viewer: 7 });
    await begun.promise;
    const { visits } = await users.get('id', 1, { context: job });
    held.open();
    await response;
    expect(visits).toBe(1);
  });
});

it("takes another tenant's context for no copy, though it shares the pool", async () => {
  const [begun, held] = [gate(), gate()];
  const load = (ids) => ids.map((id) => ({ id }));
  const scope = (context) => context.tenant;
  const users = createCache({ name: 'User', keys: { id: true }, scope, load });
  const server = new APOLLO[Object.keys(APOLLO)[0]]({
    typeDefs: 'type Query { hold: Int }',
    resolvers: { Query: { hold: () => begun.open() ?? held.promise } },
    plugins: [keyloaderPlugin(createSchemaCache({}))],
  });
  onTestFinished(() => server.stop());
  const db = {};
  const running = server.executeOperation(
    { query: '{ hold }' },
    { contextValue: { db, tenant: 'a' } },
  );
  await begun.promise;
  for (const _ of ['cold', 'warm']) await users.get('id', 1, { context: { db, tenant: 'b' } });
  expect(users.stats()).toMatchObject({ loads: 1, hits: 1 });
  held.open();
  await running;
});

describe.each(Object.keys(APOLLO))("under %s, a request's transaction", (version) => {
  class Pool {
    query() {}
  }
  const tagged = () => Object.assign(() => {}, { end() {} });
  const viewer = { viewer: 7 };

  it.each([
    ['a plain object', () => ({}), {}],
    ['a pool', () => new Pool(), viewer],
    ['a pool that is a function', tagged, viewer],
    ['a pool, and nothing else', () => new Pool(), {}],
    ['a function', () => () => {}, viewer],
    ['a function, and nothing else', () => () => {}, {}],
  ])('is not that of a job with which it shares %s', async (_, make, own) => {
    const [begun, held, shared] = [gate(), gate(), make()];
    const users = createCache({
      name: 'User',
      keys: { id: true },
      scope: 'global',
      bypass: (context) => context.transaction !== undefined,
      load: () => [{ id: 1, visits: 0 }],
      writer: { save() {}, remove() {}, behind: { wait: '1h' } },
    });
    onTestFinished(() => users.close());
    const hold = (_parent, _args, context) => {
      context.transaction = {};
      begun.open();
      return held.promise;
    };
    const server = new APOLLO[version]({
      typeDefs: 'type Query { hold: Int }',
      resolvers: { Query: { hold } },
      plugins: [keyloaderPlugin(createSchemaCache({}))],
    });
    const { url } = await STANDALONE[version](server, {
      listen: { host: '127.0.0.1', port: 0 },
      context: async () => ({ shared, ...own }),
    });
    onTestFinished(() => server.stop());
    const job = { shared };
    await users.save({ id: 1, visits: 1 }, { context: job });

    const response = post(url, '{ hold }');
    await begun.promise;
    const rows = await Promise.all([
      users.get('id', 1, { context: job }),
      users.get('id', 1, { context: { shared, jobId: 1 } }),
      createLoaders(users, { context: job }).id.load(1),
    ]);
    held.open();
    await response;
    expect(rows.map(({ visits }) => visits)).toEqual([1, 1, 1]);
  });
});

describe.each(Object.keys(APOLLO))('under %s, no request is kept', (version) => {
  const fail = () => Promise.reject(new Error('No.'));

  describe.each(['before', 'after'])('if a plugin %s it fails', (place) => {
    it.each([
      ['executionDidStart', { executionDidStart: fail }],
      ['executionDidEnd', { executionDidStart: async () => ({ executionDidEnd: fail }) }],
      ['willSendResponse', { willSendResponse: fail }],
    ])('in %s', async (_, listener) => {
      const plugins = [
        keyloaderPlugin(createSchemaCache({})),
        { requestDidStart: async () => listener },
      ];
      if (place === 'before') plugins.reverse();
      const server = new APOLLO[version]({
        typeDefs: 'type Query { n: Int }',
        plugins,
        logger: QUIET,
      });
      onTestFinished(() => server.stop());
      const requests = [];
      const send = () => {
        const req = {};
        requests.push(new WeakRef(req));
        return server.executeOperation({ query: '{ n }' }, { contextValue: { pool, req } });
      };
      for (const _ of [1, 2, 3]) await failure(send);
      await collectGarbage();
      expect(requests.map((request) => request.deref())).toEqual([undefined, undefined, undefined]);
    });
  });
});
