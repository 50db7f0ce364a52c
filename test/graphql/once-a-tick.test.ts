import { execute, parse } from 'graphql';
import { expect, it, vi } from 'vitest';
import { collectGarbage, settle } from '../support/async.js';
import { blog, errorsOf } from '../support/graphql.js';
import { postCache, range, user, userCache } from '../support/source.js';

// On the real clock, since a fake one is asked for every read.

function block(ms) {
  const until = performance.now() + ms;
  while (performance.now() < until);
}

/** `{ step(id: 2) { user { id } } }` runs `step`, and then reads a user who is cached. */
async function stepping(step, options = {}) {
  function resolve(_, { id }, context) {
    step(id, context);
    return { id: 2 };
  }
  const parts = blog({
    sdl: `type Step { user: User @cacheLoad(from: "id") } extend type Query { step(id: Int!): Step }`,
    resolvers: { Query: { step: resolve } },
    ...options,
  });
  const run = (source, contextValue) =>
    execute({ schema: parts.schema, document: parse(source), contextValue });
  const users = parts.cache.type('User');
  return { run, users };
}

const TWO_STEPS = '{ a: step(id: 1) { user { id } } b: step(id: 2) { user { id } } }';

it('serves no entry past its ttl to a request that was busy since its last hit', async () => {
  const { run, users } = await stepping((id) => id === 2 && block(301), { defaults: { ttl: 300 } });
  await users.get('id', 2);
  await run(TWO_STEPS, {});
  expect(users.stats()).toMatchObject({ hits: 1, misses: 2 });
});

it('does the same for a job that reads with one context', async () => {
  const { users } = userCache({ ttl: 300 });
  const read = { context: {} };
  users.set(user(1));
  users.resolve('id', 1, read);
  block(301);
  await users.resolve('id', 1, read);
  expect(users.stats()).toMatchObject({ hits: 1, misses: 1 });
});

it('asks scope and bypass again for each hit, since a resolver may change its context', async () => {
  for (const change of [{ tenant: 'b' }, { inTransaction: true }]) {
    const { run, users } = await stepping(
      (id, context) => id === 2 && Object.assign(context, change),
      {
        defaults: { ttl: '1h', scope: (it) => it.tenant, bypass: (it) => it.inTransaction },
      },
    );
    await users.get('id', 2, { context: { tenant: 'a' } });
    await run(TWO_STEPS, { tenant: 'a' });
    expect(users.stats()).toMatchObject({ hits: 1, misses: 2 });
  }
});

it('refuses the hits of an execution whose signal had aborted, though the last one used it', async () => {
  const { run, users } = await stepping(() => {}, { signal: (context) => context.signal });
  await users.get('id', 2);
  const controller = new AbortController();
  const context = { signal: controller.signal };
  expect(run(TWO_STEPS, context).errors).toBeUndefined();
  controller.abort(new Error('Gone'));
  expect(errorsOf(await run(TWO_STEPS, context))).toHaveLength(2);
});

it('tells a filter from the last one, though that is the same object changed', async () => {
  const load = vi.fn(async (ids) => ids.map(() => []));
  const { posts } = postCache({ load });
  const filter = { first: 1, order: ['id'] };
  const changes = [
    () => {},
    () => filter.order.push('title'),
    () => Object.assign(filter, { after: 3 }),
    () => delete filter.first,
  ];
  for (const change of [...changes, () => {}]) {
    change();
    await posts.get('authorId', 1, { filter });
  }
  expect(load.mock.calls.map(([, call]) => call.filter)).toEqual([
    { first: 1, order: ['id'] },
    { first: 1, order: ['id', 'title'] },
    { first: 1, order: ['id', 'title'], after: 3 },
    { order: ['id', 'title'], after: 3 },
  ]);
});

it("keeps no query's text for the sake of a key value that is a part of it", async () => {
  const { users } = userCache({ missingTtl: '1h', load: (logins) => logins.map(() => null) });
  await collectGarbage();
  const before = process.memoryUsage().heapUsed;
  for (const n of range(1, 100)) {
    const query = `nobody-with-number-${n}`.padEnd(500_000, '.');
    await users.get('login', query.slice(0, 30));
  }
  await settle();
  await collectGarbage();
  expect(users.stats().size).toBe(100);
  expect(process.memoryUsage().heapUsed - before).toBeLessThan(10_000_000);
});
