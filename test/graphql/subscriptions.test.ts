import { EventEmitter, on, once } from 'node:events';
import { execute, parse, subscribe, validate } from 'graphql';
import { createClient } from 'graphql-ws';
import { useServer } from 'graphql-ws/use/ws';
import { expect, it, onTestFinished } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { collectGarbage } from '../support/async.js';
import { blog } from '../support/graphql.js';
import { user } from '../support/source.js';

/** One subscription over a real socket, whose events name a user, read by directive and by loader. */
async function subscribed(options) {
  const { cache, schema, users } = blog({
    sdl: `type Event { loaded: User @cacheLoad(from: "userId"), byLoader: User }
      type Subscription { seen: Event }`,
    resolvers: {
      Subscription: { seen: ([userId]) => ({ userId }) },
      Event: { byLoader: ({ userId }, _, context) => context.keyloader.User.id.load(userId) },
    },
    signal: (context) => context.signal,
    ...options,
  });
  const events = new EventEmitter();
  schema.getSubscriptionType().getFields().seen.subscribe = () => on(events, 'seen');

  const contexts = [];
  const sockets = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(sockets, 'listening');
  const context = () => {
    const made = { signal: new AbortController().signal };
    contexts.push(made);
    return Object.assign(made, { keyloader: cache.loaders(made) });
  };
  const server = useServer({ schema, context, execute, parse, subscribe, validate }, sockets);
  const client = createClient({
    url: `ws://127.0.0.1:${sockets.address().port}`,
    webSocketImpl: WebSocket,
  });
  onTestFinished(async () => {
    await client.dispose();
    await server.dispose();
  });

  const results = client.iterate({
    query: 'subscription { seen { loaded { login } byLoader { login } } }',
  });
  await expect.poll(() => events.listenerCount('seen'), { timeout: 30_000 }).toBe(1);
  const publish = (userId) => events.emit('seen', userId);
  const next = async () => {
    const { loaded, byLoader } = (await results.next()).value.data.seen;
    return [loaded.login, byLoader.login];
  };
  return { cache, users, contexts, publish, next };
}

it('shows current data in every event of one context', async () => {
  const { cache, users, contexts, publish, next } = await subscribed();
  for (const login of ['ada', 'bob', 'cy']) {
    await cache.type('User').invalidateEntity(users.put({ id: 1, login }));
    publish(1);
    publish(1);
    expect([...(await next()), ...(await next())]).toEqual([login, login, login, login]);
  }
  expect(users.calls).toHaveLength(3);
  expect(contexts).toHaveLength(1);
});

it('does not grow the heap over 10,000 events on one context', async () => {
  // Were the rows kept, they would take 40 MB.
  const load = (ids) => ids.map((id) => user(id, { padding: new Array(512).fill(id + 0.5) }));
  const { contexts, publish, next } = await subscribed({
    types: { User: { load, maxEntries: 50 } },
  });
  let lastId = 0;
  const heapAfter = async (count) => {
    for (let sent = 0; sent < count; sent += 100) {
      for (let at = 1; at <= 100; at++) publish(lastId + at);
      for (let at = 1; at <= 100; at++) await next();
      lastId += 100;
    }
    await collectGarbage();
    return process.memoryUsage().heapUsed;
  };
  const before = await heapAfter(2000);
  expect((await heapAfter(10_000)) - before).toBeLessThan(1_000_000);
  expect(contexts).toHaveLength(1);
});
