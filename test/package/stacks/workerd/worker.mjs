// The manual's worker, with a route for each thing that the tests do to it.
import { buildSchema, graphql, print } from 'graphql';
import { createCache, IndexedStore, keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { postgresFeed } from 'keyloader/postgres';
import app, { users } from './app.mjs';

const base = { name: 'User', keys: { id: true }, scope: 'global' };
const ask = async (env, ids) => (await env.API.fetch(`http://api/users?ids=${ids}`)).json();
const load = (ids, { context }) => ask(context.env, ids);
const echo = async (ids) => ids.map((id) => ({ id }));
const messageOf = (error) => `${error.code}: ${error.message}`;

const impatient = createCache({ ...base, load, loadTimeout: '50ms' });
const brief = createCache({ ...base, load: echo, ttl: '20ms' });
const schema = createSchemaCache({ defaults: { scope: 'global', load } }).apply(
  buildSchema(`${print(cacheTypeDefs)}
    type User { id: ID! @cacheKey, version: Int!, next: User @cacheLoad(from: "nextId") }
    type Query { user(id: ID!): User @cacheLoad(arg: "id") }`),
  { guard: 'public' },
);

const store = new IndexedStore({ keys: { id: true }, ttl: '1m' });
store.set({ id: 1 });
const atGlobalScope = await brief.get('id', 0).catch((error) => error.message);

const REFUSED = {
  refresh: { after: '1s' },
  audit: 1,
  batchWait: '5ms',
  writer: { save() {}, remove() {} },
  tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }),
  feed: postgresFeed({ db: { query() {} } }).table('users'),
};
const refusals = Object.entries(REFUSED).map(([option, value]) => {
  try {
    return createCache({ ...base, [option]: value }).name;
  } catch (error) {
    return messageOf(error);
  }
});

/** The first of two requests makes it, and the second wakes both. */
let meeting;

/** `env` is one object for all requests, so this context tells no request from another. */
let sharedContext;

const readers = {
  get: (context) => (id) => users.get('id', id, { context }),
  dropIn({ env }) {
    const loader = new DataLoader((ids) => ask(env, ids), { shared: { cache: users, by: 'id' } });
    return (id) => loader.load(id);
  },
  graphql: (contextValue) => async (id) => {
    const source = `{ user(id: ${id}) { version } }`;
    const { data, errors } = await graphql({ schema, source, contextValue });
    return errors ?? { id, ...data.user };
  },
};

const routes = {
  read: ({ read, id }) => read(id),
  async leave({ read, id, env }) {
    void read(id);
    await env.API.fetch(`http://api/until-asked?ids=${id}`);
    return 'left';
  },
  async meet({ read, id }) {
    if (meeting) meeting.resolve();
    else meeting = Promise.withResolvers();
    // Without a timer, workerd would take the request for hung.
    const timer = setTimeout(() => {}, 60_000);
    await meeting.promise;
    clearTimeout(timer);
    return read(id);
  },
  batch: ({ read, id }) =>
    Promise.all(
      [0, 5, 20].map(async (awaits, at) => {
        for (let done = 0; done < awaits; done++) await undefined;
        return read(id + at);
      }),
    ),
  async nested({ id, env }) {
    const source = `{ a: user(id: ${id}) { next { id } } b: user(id: ${id + 10}) { next { id } } }`;
    return graphql({ schema, source, contextValue: { env } });
  },
  invalidate: ({ id }) => users.invalidate('id', id).then(() => 'done'),
  timeout: ({ id, env }) => impatient.get('id', id, { context: { env } }).catch(messageOf),
  async expire() {
    await brief.get('id', 1);
    const before = brief.peek('id', 1);
    await scheduler.wait(50);
    return { before, after: brief.peek('id', 1) ?? null };
  },
  startUp: () => ({ atGlobalScope, refusals }),
  timer: () => typeof setTimeout(() => {}, 0),
};

export default {
  async fetch(request, env) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname === '/') return app.fetch(request, env);
    sharedContext ??= { env };
    const read = readers[searchParams.get('by') ?? 'get'](sharedContext);
    const id = Number(searchParams.get('id'));
    return Response.json(await routes[pathname.slice(1)]({ read, id, env }));
  },
};
