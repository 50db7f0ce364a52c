import { keyValueTier } from 'keyloader';
import { createSchemaCache } from 'keyloader/graphql';
import Keyv from 'keyv';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { describeOn, fedReviews } from '../postgres/databases.js';
import { fleet } from '../redis/fleet.js';
import { gate, settle } from '../support/async.js';
import { ask, schemaOf } from '../support/graphql.js';
import { hasRedis, startRedis, until } from '../support/redis.js';
import { reviewCache } from '../support/reviews.js';
import { TestSource } from '../support/source.js';

const STRICT = { share: 1, grace: 0 };

describe('an audit of a schema', () => {
  function served(rename) {
    const source = new TestSource([{ id: 1, name: 'Ada', bossId: 1 }]);
    const cache = createSchemaCache({
      defaults: { scope: 'global', audit: STRICT },
      types: { User: { load: source.load } },
    });
    const sdl = `
      type User { id: ID! @cacheKey, name: String, boss: User @cacheLoad(from: "bossId") }
      type Query { me: User }
      type Mutation { rename: User @cacheInvalidate, forgetful: Boolean }`;
    const write = () => rename(() => source.put({ id: 1, name: 'Grace' }));
    const resolvers = {
      Query: { me: () => ({ bossId: 1 }) },
      Mutation: { rename: write, forgetful: () => Boolean(write()) },
    };
    const schema = cache.apply(schemaOf(sdl, resolvers), { guard: 'public' });
    const errors = [];
    cache.type('User').on('error', (error) => errors.push(error.message));
    const read = async () => (await ask(schema, '{ me { boss { name } } }')).data.me.boss.name;
    return { cache, schema, errors, read };
  }

  it('finds a mutation that lacks its directive', async () => {
    const { cache, schema, errors, read } = served((write) => write());
    await read();
    await ask(schema, 'mutation { forgetful }');
    await settle();
    expect(await read()).toBe('Ada');
    await cache.close();
    expect(errors).toEqual([expect.stringMatching(/^User\.id: a cached entity .* "name"/)]);
  });

  it('waits for a mutation that has written, and has yet to return', async () => {
    const rest = gate();
    const { schema, errors, read } = served((write) =>
      Promise.resolve(write()).finally(() => rest.promise),
    );
    await read();
    const mutation = ask(schema, 'mutation { rename { id } }');
    await settle();
    expect(await read()).toBe('Ada');
    await settle();
    expect(await read()).toBe('Grace');
    rest.open();
    await mutation;
    await settle();
    expect(errors).toEqual([]);
  });

  it('does not blame a mutation that is still running when the cache closes', async () => {
    const { cache, schema, errors, read } = served((write) => write() && gate().promise);
    await read();
    void ask(schema, 'mutation { rename { id } }');
    await settle();
    expect(await read()).toBe('Ada');
    await cache.close();
    expect(errors).toEqual([]);
  });
});

describeOn(['PGlite'], 'an audit with a feed', (database) => {
  it('syncs before it judges', async () => {
    const { reviews, errors } = await fedReviews(database.db, {
      audit: STRICT,
      feedOptions: { maxLag: '2h' },
    });
    await reviews.get('id', 1);
    await database.elsewhere('UPDATE reviews SET stars = 5');
    expect(await reviews.get('id', 1)).toMatchObject({ stars: 3 });
    await reviews.close();
    expect([errors, reviews.stats()]).toMatchObject([[], { audits: 1, feedChanges: 6 }]);
  });

  it('finds what a batch function reads beside its SQL, where the feed cannot see', async () => {
    let rate = 1;
    async function load() {
      const { rows } = await database.db.query('SELECT id FROM reviews WHERE id = 1');
      return rows.map((row) => ({ ...row, rate }));
    }
    const { reviews, errors } = await fedReviews(database.db, { audit: STRICT, load });
    await reviews.get('id', 1);
    rate = 2;
    await reviews.get('id', 1);
    await reviews.close();
    expect(errors).toMatchObject([{ code: 'STALE' }]);
  });
});

it('gives no verdict if the tier has gone down while a report was awaited', async () => {
  const store = new Keyv();
  const tier = keyValueTier(store, { prefix: 'app', version: 1, timeout: '1s' });
  const { reviews, table, errors } = reviewCache({ tier, audit: { share: 1, grace: '1h' } });
  await reviews.get('id', 1);
  table.put({ id: 1, stars: 5 });
  await reviews.get('id', 1);
  await until(() => reviews.peek('id', 1) === undefined);
  await settle();
  store.set = store.delete = () => Promise.reject(new Error('down'));
  await reviews.close();
  expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(['TIER']));
});

describe.skipIf(!hasRedis)('an audit with Redis', () => {
  let server;
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server?.stop());

  async function afterWrite(audit) {
    const { node } = fleet([server]);
    const [auditing, other] = [await node({ audit }), await node()];
    await other.users.get('id', 1);
    await other.quiet();
    await auditing.users.get('id', 1);
    other.source.put({ id: 1, name: 'new' });
    await auditing.users.get('id', 1);
    await until(() => other.users.peek('id', 1) === undefined);
    return { auditing, other };
  }

  it('drops a stale row from the tier and from other processes, and tells of it', async () => {
    const { auditing, other } = await afterWrite(STRICT);
    expect(await other.users.get('id', 1)).toMatchObject({ name: 'new' });
    await auditing.users.close();
    expect(auditing.errors).toMatchObject([{ code: 'STALE' }]);
  });

  it("does not take another process's audit for a report", async () => {
    const nodes = await fleet([server]).nodes(2, { audit: { share: 1, grace: '1h' } });
    for (const [at, { users, source, warm, quiet }] of nodes.entries()) {
      await Promise.all(nodes.map((node) => node.warm('id', 1)));
      source.put({ id: 1, name: `name ${at}` });
      await warm('id', 1);
      await Promise.all(nodes.map((node) => node.dropped('id', 1)));
      await quiet();
      expect(users.stats().audits).toBe(1);
    }
    for (const { users } of nodes) await users.close();
    expect(nodes.map(({ errors }) => errors.map(({ code }) => code))).toEqual([
      ['STALE'],
      ['STALE'],
    ]);
  });

  it("is content with another process's report", async () => {
    const { auditing, other } = await afterWrite({ share: 1, grace: '1h' });
    await auditing.users.get('id', 2);
    await other.users.invalidate('id', 1);
    await other.users.invalidate('id', 2);
    await until(() => auditing.users.peek('id', 2) === undefined);
    await auditing.users.close();
    expect([auditing.errors, auditing.users.stats().audits]).toEqual([[], 1]);
  });
});
