import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { gate, track } from '../support/async.js';
import { elapse } from '../support/clock.js';

afterEach(() => vi.useRealTimers());

describe.each([
  ['through', undefined],
  ['behind', {}],
])('with a writer %s', (_, behind) => {
  function usersOn(table, load, options = {}) {
    const save = async ([{ id, login, visits }]) =>
      void Object.assign(table, { id, login, visits });
    const writer = { save, remove() {}, behind };
    return createCache({
      name: 'User',
      scope: 'global',
      keys: { id: true },
      load,
      writer,
      ...options,
    });
  }
  const visit = (user) => ({ ...user, visits: user.visits + 1 });

  it('an updated row does not outlive the entry that it was worked out from', async () => {
    const [team, table] = [
      { id: 1, name: 'Old' },
      { id: 1, visits: 0 },
    ];
    const teams = createCache({
      name: 'Team',
      scope: 'global',
      keys: { id: true },
      load: () => [{ ...team }],
    });
    const users = usersOn(table, async () => [{ ...table, team: (await teams.get('id', 1)).name }]);
    await users.update('id', 1, visit);
    expect(await users.get('id', 1)).toMatchObject({ visits: 1 });
    await users.flush();
    team.name = 'New';
    await teams.invalidate('id', 1);
    expect(await users.get('id', 1)).toMatchObject({ visits: 1, team: 'New' });
    await users.set({ id: 1, team: 'Given' });
    expect(users.peek('id', 1).team).toBe('Given');
  });

  it.each([
    ['that is not shared remembers', {}],
    [
      'that is shared was primed with',
      { shared: { cache: createCache({ name: 'Rows', scope: 'global' }), by: 'row' } },
    ],
  ])('an update does not start from what a loader %s', async (_, options) => {
    const table = { id: 1, visits: 0 };
    const rows = new DataLoader(async () => [{ ...table }], options).prime(1, { ...table });
    const users = usersOn(table, (ids) => rows.loadMany(ids));
    for (const _ of [1, 2, 3]) await users.update('id', 1, visit).then(() => users.flush());
    expect([table.visits, (await rows.load(1)).visits]).toEqual([3, 0]);
  });

  it('an update finds a row by the login that another scope has just given it', async () => {
    const table = { id: 1, login: 'ada', visits: 0 };
    const load = (values, { by }) => (values.includes(table[by]) ? [{ ...table }] : []);
    const users = usersOn(table, load, {
      scope: (viewer) => viewer,
      keys: { id: true, login: true },
    });
    await users.update('id', 1, (user) => ({ ...user, login: 'lovelace' }), { context: 1 });
    await users.update('login', 'lovelace', visit, { context: 2 });
    await users.flush();
    expect(table).toEqual({ id: 1, login: 'lovelace', visits: 1 });
  });
});

it("an update of no row is not held up by another tenant's hanging write of that login", async () => {
  vi.useFakeTimers();
  const writer = { save: () => gate().promise, remove() {}, behind: {} };
  const keys = { id: true, login: true };
  const users = createCache({
    name: 'User',
    scope: (tenant) => tenant,
    keys,
    load: () => [],
    writer,
  });
  await users.save({ id: 1, login: 'ada' }, { context: 'b' });
  const updated = track(users.update('login', 'ada', (user) => user, { context: 'a' }));
  await elapse(2000);
  expect(updated).toMatchObject({ state: 'resolved', value: null });
});
