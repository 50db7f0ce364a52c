import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { HashedTextMap, hashOfText } from '../../src/store/hashed-text-map.js';
import { expectToActAsMap, expectToScanWhileDeleting } from '../support/map-model.js';
import { range, userCache } from '../support/source.js';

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

const makeMap = () => new HashedTextMap(({ id }) => id);
const valuesOf = (count) => range(1, count).map((at) => ({ id: `user${at}@example.com` }));

it('agrees with a Map, whatever comes and goes', () => {
  expectToActAsMap(makeMap, fc.string({ unit: 'binary', maxLength: 6 }));
});

it('tells apart texts that have one hash', () => {
  expectToActAsMap(makeMap, fc.constantFrom(...TWINS));
});

it('gives every value to a scan that deletes as it goes, and so shrinks the map', () => {
  expectToScanWhileDeleting(makeMap(), [...TWINS, ...valuesOf(3000).map(({ id }) => id)]);
});

it('gives a scan a text that is put back in a place which it has passed', () => {
  const map = makeMap();
  const [first, second, last] = valuesOf(3);
  for (const value of [first, second, last]) map.add(value.id, value);
  const scan = map.values();
  scan.next();
  for (const value of [last, first]) map.delete(value.id, value);
  map.add(last.id, last);
  expect([...scan]).toEqual([second, last]);
});

it('keeps what is left as it grows and shrinks, and gives the room back', () => {
  const map = makeMap();
  const values = valuesOf(20_000);
  for (const value of values) map.add(value.id, value);
  expect(map.held.length).toBeLessThan(1.3 * values.length);
  const kept = values.filter((_, at) => at % 100 === 0);
  for (const [at, value] of values.entries()) if (at % 100 !== 0) map.delete(value.id, value);
  expect(values.filter((value) => map.get(value.id) === value)).toEqual(kept);
  expect(map.held.length).toBeLessThanOrEqual(8 * kept.length);
});

it('hashes few of the texts that leave in the order in which they came', () => {
  const ROOM = 100;
  const map = makeMap();
  const values = valuesOf(1000);
  let hashed = 0;
  const watched = (text) => ({
    length: text.length,
    charCodeAt(at) {
      if (at === 0) hashed++;
      return text.charCodeAt(at);
    },
  });
  for (const [at, value] of values.entries()) {
    map.add(value.id, value);
    const oldest = values[at - ROOM];
    if (oldest !== undefined) expect(map.delete(watched(oldest.id), oldest)).toBe(true);
  }
  expect(values.filter((value) => map.get(value.id) === value)).toEqual(values.slice(-ROOM));
  expect(hashed).toBeLessThan(values.length / 50);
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
