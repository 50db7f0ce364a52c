import { createCache, keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { gate, settle } from '../support/async.js';

afterEach(() => vi.restoreAllMocks());

function memberCache(options) {
  const keys = { id: true, alias: true, teamId: { unique: false } };
  const members = createCache({ name: 'Member', scope: 'global', keys, ...options });
  const errors = [];
  members.on('error', (error) => errors.push(error));
  return { members, errors };
}

const ROLES = { 7: 'owner', 8: 'guest' };
const seats = (teams) => teams.map((team) => [{ id: 1, role: ROLES[team] }]);
const rolesIn = (lists) => lists.map(([row]) => row.role);

describe('two different rows with one primary key in one result', () => {
  class Model {
    constructor(role) {
      this.id = 1;
      this.values = { role };
      this.save = () => {};
    }
  }

  it.each([
    ['a join column', (role) => ({ id: 1, role }), /"role"/],
    ['a nested one', (role) => ({ id: 1, seat: { roles: [role] } }), /"seat"/],
    ['a Date', (role) => ({ id: 1, since: new Date(role === 'owner' ? 1 : 2) }), /"since"/],
    ['a URL', (role) => ({ id: 1, invite: new URL(`https://example.com/${role}`) }), /"invite"/],
    ['a class instance', (role) => new Model(role), /"values"/],
  ])('go each to its own reader, and are reported once: %s', async (_, rowOf, property) => {
    const given = [];
    const load = (teams) => teams.map((team) => [given[given.push(rowOf(ROLES[team])) - 1]]);
    const { members, errors } = memberCache({ load, freeze: false });
    for (const _ of ['cold', 'again']) {
      const rows = (await members.getMany('teamId', [7, 8])).flat();
      expect(rows.map((row) => given.slice(-2).indexOf(row))).toEqual([0, 1]);
    }
    expect(members.peek('id', 1)).toBeUndefined();
    expect(errors).toMatchObject([
      { code: 'BAD_BATCH_RESULT', message: expect.stringMatching(property) },
    ]);
    expect(errors[0].message).not.toMatch(/owner|guest/);
  });

  it('are no conflict if they are alike, as class instances too', async () => {
    const load = (teams) => teams.map(() => [new Model('owner')]);
    const { members, errors } = memberCache({ load, freeze: false });
    const [[a], [b]] = await members.getMany('teamId', [7, 8]);
    expect([a === b, members.peek('id', 1) === a, errors]).toEqual([true, true, []]);
  });

  it('stay two in one list, while the other lists are cached', async () => {
    const rows = [1, 2].map((reading) => ({ id: new Date(5), teamId: 7, reading }));
    const { members } = memberCache({ load: () => [...rows, { id: 2, teamId: 8 }] });
    expect((await members.getMany('teamId', [7, 8]))[0]).toEqual(rows);
    expect([members.peek('teamId', 7), members.peek('teamId', 8).length]).toEqual([undefined, 1]);
  });

  it.each([
    ['id', [1]],
    ['alias', ['a', 'b']],
  ])('are not shared by the unique key %s', async (by, values) => {
    const rows = ['a', 'b'].map((alias) => ({ id: 1, alias }));
    const { members, errors } = memberCache({ load: () => rows });
    expect(await members.getMany(by, values)).toEqual(rows.slice(0, values.length));
    expect([members.stats().size, errors.length]).toEqual([0, 1]);
  });

  it('leave the cached entity as it is, through the drop-in too', async () => {
    const { members } = memberCache({ load: { id: () => [{ id: 1 }] } });
    const cached = await members.get('id', 1);
    const loader = new DataLoader(async (teams) => seats(teams), {
      shared: { cache: members, by: 'teamId' },
    });
    expect(rolesIn(await loader.loadMany([7, 8]))).toEqual(['owner', 'guest']);
    expect(members.peek('id', 1)).toBe(cached);
  });

  it("keep the key's lists out of the tier from then on", async () => {
    const tier = keyValueTier(new Map(), { prefix: 'app', version: 1 });
    const { members } = memberCache({ load: seats, tier });
    for (const teams of [[7, 8], [7], [8]]) await members.getMany('teamId', teams).then(settle);
    const other = memberCache({ load: seats, tier }).members;
    expect(rolesIn([await other.get('teamId', 7)])).toEqual(['owner']);
  });
});

describe('such rows in separate results', () => {
  it("never show in each other's lists", async () => {
    const { members } = memberCache({ load: seats });
    for (const team of [7, 8, 7, 8]) {
      expect(rolesIn([await members.get('teamId', team)])).toEqual([ROLES[team]]);
    }
  });

  it('do not when the earlier load lands last', async () => {
    const held = gate();
    const load = async (teams) => {
      if (teams[0] === 7) await held.promise;
      return seats(teams);
    };
    const { members } = memberCache({ load });
    const earlier = members.get('teamId', 7);
    await settle();
    const later = await members.get('teamId', 8);
    held.open();
    expect(rolesIn([await earlier, later])).toEqual(['owner', 'guest']);
  });
});

describe('an entity that arrives with another set of properties', () => {
  const warnings = () => vi.spyOn(process, 'emitWarning').mockImplementation(() => {}).mock.calls;

  it('by another key is warned of once, and leaves no list without its column', async () => {
    const warned = warnings();
    const { members } = memberCache({ load: { id: () => [{ id: 1 }], teamId: seats } });
    for (const _ of [1, 2]) {
      await members.get('id', 1, { passthrough: true });
      expect(rolesIn([await members.get('teamId', 7)])).toEqual(['owner']);
    }
    expect(warned).toEqual([
      [expect.stringMatching(/Member.teamId and Member.id.*"role"/), 'KeyloaderWarning'],
    ]);
  });

  it('by the same key, or by set, is not', async () => {
    const warned = warnings();
    const row = { id: 1, alias: 'a' };
    const { members } = memberCache({ load: () => [{ ...row }] });
    const reload = (by) => members.get(by, row[by], { passthrough: true });
    await reload('alias');
    await reload('id');
    row.optional = true;
    await reload('id');
    await members.set({ ...row, extra: 1 });
    await reload('alias');
    expect(warned).toEqual([]);
  });
});

it('warns once of lists that keep dropping each other, and names the property', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  let fetchedAt = 0;
  const { members } = memberCache({
    load: (teams) => teams.map(() => [{ id: 1, fetchedAt: fetchedAt++ }]),
  });
  for (let read = 0; read < 30; read++) {
    await members.get('teamId', 7 + (read % 2));
    expect(warn).toHaveBeenCalledTimes(read < 10 ? 0 : 1);
  }
  expect(String(warn.mock.calls[0][0])).toMatch(/Member.teamId: lists keep dropping.*"fetchedAt"/);
});
