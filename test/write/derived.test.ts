import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it } from 'vitest';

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
    expect(table.visits).toBe(3);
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
