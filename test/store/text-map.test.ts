import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { HashedTextMap, hashOfText, TextMap } from '../../src/store/text-map.js';
import { expectToActAsMap } from '../support/map-model.js';
import { userCache } from '../support/source.js';

/** Two texts with one hash. The seed differs from process to process, so they are searched for. */
function findTwins() {
  const seen = new Map();
  for (let count = 0; ; count++) {
    const text = `user-${Math.imul(count, 0x2c1b3c6d).toString(36)}`;
    const twin = seen.get(hashOfText(text));
    if (twin !== undefined) return [twin, text];
    seen.set(hashOfText(text), text);
  }
}

const TWINS = findTwins();

describe.each([
  ['TextMap', () => new TextMap()],
  ['HashedTextMap', () => new HashedTextMap(({ id }) => id)],
])('%s', (_, makeMap) => {
  it('agrees with a Map, whatever comes and goes', () => {
    expectToActAsMap(makeMap, fc.string({ unit: 'binary', maxLength: 6 }));
  });

  it('tells apart texts that have one hash', () => {
    expectToActAsMap(makeMap, fc.constantFrom(...TWINS));
  });

  it('gives every value to a scan that deletes as it goes', () => {
    const map = makeMap();
    const values = ['a', 'b', ...TWINS].map((id) => ({ id }));
    for (const value of values) map.add(value.id, value);
    const seen = [];
    for (const value of map.values()) {
      seen.push(value);
      map.delete(value.id, value);
    }
    expect(new Set(seen)).toEqual(new Set(values));
  });
});

it('hashes any text to a number that a NumberMap takes', () => {
  const fits = (text) => hashOfText(text) === (hashOfText(text) & (2 ** 31 - 1));
  fc.assert(fc.property(fc.string({ unit: 'binary' }), fits), { seed: 1, numRuns: 1000 });
});

describe('logins with one hash', () => {
  function cacheOf(rows) {
    const by = (key) => async (values, call) =>
      rows
        .filter((row) => values.includes(row[key]))
        .map((row) => ({ ...row, tenant: call.scope }));
    return userCache({
      keys: { id: true, login: true },
      load: { id: by('id'), login: by('login') },
      scope: (context) => context.tenant,
    }).users;
  }
  const [A, B] = ['a', 'b'].map((tenant) => ({ context: { tenant } }));
  const twinRows = () => TWINS.map((login, at) => ({ id: at + 1, login }));

  it("give each tenant its own row for each, and go by each one's invalidation", async () => {
    const users = cacheOf(twinRows());
    const cached = () => [A, B].flatMap((read) => TWINS.map((it) => users.peek('login', it, read)));
    const rows = [];
    for (const read of [A, B]) rows.push(...(await users.getMany('id', [1, 2], read)));
    expect(cached()).toEqual(rows);
    await users.invalidate('login', TWINS[0]);
    expect(cached()).toEqual([undefined, rows[1], undefined, rows[3]]);
    await users.invalidate('login', TWINS[1]);
    expect(users.stats().size).toBe(0);
  });

  it('follow a row that is renamed from one to the other, and displace its holder', async () => {
    const rows = twinRows();
    const users = cacheOf(rows);
    await users.getMany('id', [1, 2], A);
    rows[0].login = TWINS[1];
    const renamed = await users.get('id', 1, { ...A, passthrough: true });
    expect(TWINS.map((login) => users.peek('login', login, A))).toEqual([undefined, renamed]);
    expect(users.stats()).toMatchObject({ size: 1, displacements: 1 });
  });
});
