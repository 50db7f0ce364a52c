import { AsyncLocalStorage } from 'node:async_hooks';
import { createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it, vi } from 'vitest';
import { ask, blog } from '../support/graphql.js';
import { userCache } from '../support/source.js';

const transaction = new AsyncLocalStorage();
const bypass = () => transaction.getStore() !== undefined;
const loadOf = () =>
  vi.fn(async (ids) => ids.map((id) => ({ id, login: transaction.getStore() ?? 'committed' })));

const FACES = {
  get(load) {
    const { users } = userCache({ bypass, load, keys: { id: true } });
    return { one: (id) => users.get('id', id), many: (ids) => users.getMany('id', ids) };
  },
  'one loader of createLoaders'(load) {
    const loader = createLoaders(userCache({ bypass, load, keys: { id: true } }).users).id;
    return { one: (id) => loader.load(id), many: (ids) => loader.loadMany(ids) };
  },
  'one drop-in'(load) {
    const cache = userCache({ bypass, keys: { id: true } }).users;
    const loader = new DataLoader(load, { shared: { cache, by: 'id' } });
    return { one: (id) => loader.load(id), many: (ids) => loader.loadMany(ids) };
  },
  'a directive'(load) {
    const { schema } = blog({ types: { User: { bypass, load } } });
    const data = async (source) => (await ask(schema, source, {}, null)).data;
    return {
      one: async (id) => (await data(`{ user(id: ${id}) { login } }`)).user,
      many: async (ids) => (await data(`{ users(ids: [${ids}]) { login } }`)).users,
    };
  },
};

describe.each(Object.entries(FACES))('transactions with no context, read by %s,', (_, setUp) => {
  it.each([[['A', 'B', undefined]], [[undefined, 'A', 'B']]])(
    'each get their own row in one tick: %j',
    async (names) => {
      const { one } = setUp(loadOf());
      const rows = await Promise.all(names.map((name) => transaction.run(name, () => one(1))));
      expect(rows.map(({ login }) => login)).toEqual(names.map((name) => name ?? 'committed'));
      expect((await one(1)).login).toBe('committed');
    },
  );

  it('load the values of one read together', async () => {
    const load = loadOf();
    const rows = await transaction.run('A', () => setUp(load).many([1, 2, 3]));
    expect([rows.length, load.mock.calls.length]).toEqual([3, 1]);
  });
});
