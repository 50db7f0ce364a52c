import assert from 'node:assert';
import { runInNewContext } from 'node:vm';
import { makeExecutableSchema } from '@graphql-tools/schema';
import { GraphQLScalarType, graphql } from 'graphql';
import { createCache, keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { prepareValue } from 'pg/lib/utils.js';
import { describe, expect, it, vi } from 'vitest';
import { attempt } from '../../src/common/errors.js';
import { settle } from '../support/async.js';

const SECRET = Symbol('secret');
const KEYS = { id: true, login: true, team: { unique: false } };
const cacheOf = (options) => createCache({ name: 'User', scope: 'global', keys: KEYS, ...options });
const rowWith = (value) => ({ id: 1, login: 'ada', team: 7, value });
const loaded = (value) => cacheOf({ load: () => [rowWith(value)] }).get('id', 1);
const tierOn = (store, options) =>
  keyValueTier(store, { prefix: 'app', version: 1, timeout: '30s', ...options });
const refusal = (about) => ({ code: 'BAD_BATCH_RESULT', message: expect.stringMatching(about) });

class Box {
  constructor(content) {
    this.content = content;
  }
}
class Place {
  #city = 'London';
  floor = null;
  get city() {
    return this.#city;
  }
  set city(city) {
    this.#city = city;
  }
}
class Day extends Date {}
class Tally extends Map {}

function formData() {
  const form = new FormData();
  form.append('a', '1');
  return form;
}

/** How to make a value, to change it, and to see it if it does not show itself to `toEqual`. */
const VALUES = [
  ['an object', () => ({ n: 1 }), (it) => it.n++],
  ['a Date', () => new Date(5), (it) => it.setUTCDate(15)],
  ['a Date of a subclass', () => new Day(5), (it) => it.setTime(0)],
  ["another realm's Date", () => runInNewContext('new Date(5)'), (it) => it.setTime(0), Number],
  ['a frozen Date', () => Object.freeze(new Date(5)), (it) => it.setTime(0)],
  ['a Map', () => new Map([[1, 2]]), (it) => it.set(1, 3)],
  ['a Map of a subclass', () => new Tally([[1, 2]]), (it) => it.clear()],
  ['a Set', () => new Set([1]), (it) => it.delete(1)],
  ['a Buffer', () => Buffer.from('abc'), (it) => it[0]++],
  ["a Buffer's memory", () => Buffer.from('abc'), (it) => new Uint8Array(it.buffer).fill(0)],
  ['a Float32Array', () => new Float32Array([2, 1]), (it) => it.sort()],
  ['an ArrayBuffer', () => new ArrayBuffer(2), (it) => new Uint8Array(it).fill(1)],
  ['a DataView', () => new DataView(new ArrayBuffer(4), 1, 2), (it) => it.setInt8(0, 1)],
  ['a RegExp', () => /a/g, (it) => it.test('aa'), (it) => it.lastIndex],
  ['a URL', () => new URL('http://a.test/'), (it) => Object.assign(it, { hash: 'b' }), String],
  [
    "a URL's query",
    () => new URL('http://a.test/?a=1'),
    (it) => it.searchParams.set('a', 2),
    String,
  ],
  ['URLSearchParams', () => new URLSearchParams('a=1&a=2'), (it) => it.delete('a'), String],
  ['Headers', () => new Headers({ a: '1' }), (it) => it.append('a', '2'), (it) => [...it]],
  ['FormData', formData, (it) => it.append('a', '2'), (it) => [...it]],
  ['a proxy', () => new Proxy({ n: 1 }, {}), (it) => it.n++],
];
const INSTANCES = [
  ['an instance', () => new Box(1), (it) => it.content++],
  ["an instance's null", () => new Place(), (it) => Object.assign(it, { floor: 2 })],
  ["a class's setter", () => new Place(), (it) => Object.assign(it, { city: '' }), (it) => it.city],
];

/** How to wrap a value, and to get it back. */
const PLACES = [
  ['an array', (it) => [{ it }], (at) => at[0].it],
  ['a frozen object', (it) => Object.freeze({ it }), (at) => at.it],
  ["a Map's value", (it) => new Map([[1, it]]), (at) => at.get(1)],
  ["a Map's key", (it) => new Map([[it, 1]]), (at) => [...at.keys()][0]],
  ['a Set in a Map', (it) => new Map([[1, new Set([it])]]), (at) => [...at.get(1)][0]],
  ['a symbol', (it) => ({ [SECRET]: it }), (at) => at[SECRET]],
  ['a hidden property', (it) => Object.defineProperty({}, 'it', { value: it }), (at) => at.it],
  ['a proxy', (it) => new Proxy({ it }, {}), (at) => at.it],
];

function expectUnchanged([, make, change, show = (it) => it], mine, theirs) {
  attempt(() => change(mine()));
  expect(show(theirs())).toStrictEqual(show(make()));
}

describe.each([...VALUES, ...INSTANCES].map((kind) => [kind[0], kind]))('%s', (_, kind) => {
  const [, make] = kind;

  it.each(PLACES)('cannot be changed for others in %s', async (_, wrap, unwrap) => {
    const row = await loaded(wrap(make()));
    const read = () => unwrap(row.value);
    expectUnchanged(kind, read, read);
  });

  it.each([SECRET, 'hidden'])('cannot be changed as the property %s of a row', async (name) => {
    const row = Object.defineProperty({ id: 1 }, name, { value: make(), configurable: true });
    const cached = await cacheOf({ load: () => [row] }).get('id', 1);
    const read = () => cached[name];
    expectUnchanged(kind, read, read);
  });

  it('cannot be changed as an aggregate, by who waited for it or who hit it', async () => {
    const users = cacheOf({ aggregates: { it: { per: 'team', load: () => [make()] } } });
    const read = () => users.get('it', 7, { context: {} });
    const changing = () => read().then((answer) => attempt(() => kind[2](answer)));
    const [, joined] = await Promise.all([changing(), read(), changing()]);
    const hit = await read();
    expectUnchanged(kind, Object, () => joined);
    expectUnchanged(
      kind,
      () => hit,
      () => users.peek('it', 7),
    );
  });

  it("cannot be changed in a connection's edge, node or other property", async () => {
    const page = () => ({ edges: [{ cursor: make(), node: rowWith(make()) }], last: make() });
    const users = cacheOf({ connections: { page: { per: 'team', load: () => [page()] } } });
    const [mine, theirs] = [await users.get('page', 7), await users.get('page', 7)];
    const parts = [(it) => it.edges[0].cursor, (it) => it.edges[0].node.value, (it) => it.last];
    for (const part of parts) {
      expectUnchanged(
        kind,
        () => part(mine),
        () => part(theirs),
      );
    }
  });

  const writer = (behind) => ({ save() {}, remove() {}, behind });
  it.each([
    ['set', undefined, (users, row) => users.set(row)],
    ['save', writer(), (users, row) => users.save(row)],
    ['a save behind', writer({ wait: 0 }), (users, row) => users.save(row)],
    ['update', writer(), (users, row) => users.update('id', 1, () => row)],
  ])('cannot be changed by who gave it to %s', async (_, writer, write) => {
    const users = cacheOf({ load: () => [rowWith(0)], writer });
    const given = make();
    await write(users, rowWith(given));
    expectUnchanged(
      kind,
      () => given,
      () => users.peek('login', 'ada').value,
    );
    await users.close();
  });
});

describe.each(VALUES.filter(([name]) => !name.includes('subclass')))('%s', (...kind) => {
  const [, make] = kind;

  it('cannot be changed in an instance', async () => {
    const { value } = await loaded(new Box({ it: make() }));
    const read = () => value.content.it;
    expectUnchanged(kind, read, read);
  });

  it('cannot be changed through a getter or a setter', async () => {
    let held = make();
    const { value } = await loaded({
      get it() {
        return held;
      },
      set it(other) {
        held = other;
      },
    });
    expect(() => Object.assign(value, { it: 0 })).toThrow(TypeError);
    const read = () => value.it;
    expectUnchanged(kind, read, read);
  });
});

describe('a row with dates, collections and bytes', () => {
  const rich = () =>
    rowWith({
      at: new Date(5),
      seen: [new Date(6)],
      tags: new Set(['a']),
      counts: new Map([['a', { n: 1 }]]),
      files: new Map([['a', new Uint8Array([1])]]),
      photo: new Uint8Array([1, 2]),
    });

  it('refuses every method that changes one, and says what to do', async () => {
    const { at, tags, counts } = (await loaded(rich().value)).value;
    const setters = Object.getOwnPropertyNames(Date.prototype).filter((it) => /^set/.test(it));
    for (const name of setters) expect(() => at[name](1)).toThrow('Change a copy: new Date(');
    for (const name of ['add', 'delete', 'clear']) expect(tags[name]).toThrow('new Set(');
    for (const name of ['set', 'delete', 'clear']) expect(counts[name]).toThrow('new Map(');
    expect([new Date(at).setTime(9), new Set(tags).add('b').size]).toEqual([9, 2]);
  });

  it('is equal to the original, and is copied and written as that is', async () => {
    const row = await loaded(rich().value);
    for (const each of [row, structuredClone(row), { ...row, value: { ...row.value } }]) {
      assert.deepStrictEqual(each, rich());
      expect(each).toStrictEqual(rich());
    }
    expect(JSON.stringify(row)).toBe(JSON.stringify(rich()));
    const parameters = [new Date(5), Buffer.from('a'), [new Date(5), Buffer.from('b')]];
    const { value } = await loaded(parameters.map((it) => (Array.isArray(it) ? [...it] : it)));
    expect(value.map((it) => prepareValue(it))).toEqual(parameters.map((it) => prepareValue(it)));
  });

  it("is served by a schema's scalars", async () => {
    const sdl = `scalar Any type User { id: ID! @cacheKey at: Any photo: Any text: String }
      type Query { user(id: ID!): User @cacheLoad }`;
    const load = () => [{ id: 1, at: new Date(5), photo: Buffer.from('a'), text: new Date(5) }];
    const serialize = (it) => (it instanceof Date ? it.toISOString() : it.toString('hex'));
    const resolvers = { Any: new GraphQLScalarType({ name: 'Any', serialize }) };
    const plain = makeExecutableSchema({ typeDefs: [cacheTypeDefs, sdl], resolvers });
    const cache = createSchemaCache({ types: { User: { scope: 'global', load } } });
    const schema = cache.apply(plain, { guard: 'public' });
    expect(await graphql({ schema, source: '{ user(id: 1) { at photo text } }' })).toEqual({
      data: { user: { at: '1970-01-01T00:00:00.005Z', photo: '61', text: '5' } },
    });
  });

  it('is the given object by every key, until a reload differs', async () => {
    let row = rich();
    const users = cacheOf({ load: () => [row] });
    const first = await users.get('id', 1);
    const reload = () => users.get('login', 'ada', { passthrough: true });
    expect(first).toBe(row);
    expect(await reload()).toBe(first);
    row = rich();
    expect(await reload()).toBe(first);
    expect((await users.get('team', 7))[0]).toBe(first);
    const changes = [
      (it) => it.seen[0].setTime(7),
      (it) => it.tags.add('b'),
      (it) => it.counts.get('a').n++,
      (it) => it.files.get('a')[0]++,
      (it) => it.photo[1]++,
      (it) => Object.assign(it, { photo: Buffer.from(it.photo) }),
      (it) => Object.assign(it, { [SECRET]: undefined }),
    ];
    for (const change of changes) {
      row = rich();
      await reload();
      row = rich();
      change(row.value);
      expect(await reload()).toBe(row);
    }
  });

  it('crosses a tier again as it did before it was frozen, and arrives frozen', async () => {
    const store = new Map();
    const row = await loaded({ ...rich().value, box: new Box(new Date(5)) });
    const Boxes = {
      is: (it) => it instanceof Box,
      encode: (box) => box.content,
      decode: (content) => new Box(content),
    };
    const start = (load) => cacheOf({ load, tier: tierOn(store, { classes: { Boxes } }) });
    await start(() => [row]).get('id', 1);
    await settle();
    const copy = await start(() => []).get('id', 1);
    copy.value.photo[0]++;
    expect(copy).toStrictEqual(row);
    expect(() => copy.value.box.content.setTime(0)).toThrow(TypeError);
  });

  it('may give its values to an aggregate', async () => {
    const { value } = await loaded({ ...rich().value, place: new Place() });
    const users = cacheOf({ aggregates: { it: { per: 'team', load: () => [value] } } });
    expect(await users.get('it', 7)).toBe(value);
  });

  it('gives the writer a copy that it may change', async () => {
    const save = vi.fn(([{ value }]) => void [value.at.setTime(9), value.photo[0]++]);
    const users = cacheOf({ load: () => [], writer: { save, remove() {} } });
    const row = await loaded(rich().value);
    expect((await users.save(row)).value).toMatchObject({
      at: new Date(9),
      photo: new Uint8Array([2, 2]),
    });
    expect(row).toStrictEqual(rich());
  });

  it('is left alone with freeze: false', async () => {
    const row = await cacheOf({ load: () => [rich()], freeze: false }).get('id', 1);
    expect([row.value.at.setTime(9), ++row.value.photo[0], row.value.photo[0]]).toEqual([9, 2, 2]);
  });
});

describe('an instance in a row', () => {
  it('is frozen, but not what it shares with others', async () => {
    const [constant, other] = [{ rates: [1] }, new Box(1)];
    const box = new Box({ constant, other });
    const { value } = await loaded(box);
    expect([value === box, value.content.other === other]).toEqual([true, true]);
    expect([value, value.content.constant.rates].every(Object.isFrozen)).toBe(true);
    expect([constant, constant.rates, other].some(Object.isFrozen)).toBe(false);
  });

  it('keeps the identity of frozen data, and of its own row', async () => {
    const constant = Object.freeze({ rates: Object.freeze([1]) });
    const row = rowWith(new Box(constant));
    row.value.row = row;
    await cacheOf({ load: () => [row] }).get('id', 1);
    expect([row.value.content === constant, row.value.row === row]).toEqual([true, true]);
  });

  it('has its data frozen though it has frozen itself', async () => {
    const { value } = await loaded(Object.freeze(new Box([new Date(5)])));
    expect(() => value.content[0].setTime(0)).toThrow(TypeError);
  });

  it('has its getters called by readers only, even those that keep their result', async () => {
    const calls = [];
    class Order {
      get total() {
        calls.push('total');
        this.sum ??= 3;
        return this.sum;
      }
      get broken() {
        throw new RangeError('its own');
      }
    }
    const { value } = await loaded(new Order());
    expect(calls).toEqual([]);
    expect([value.total, value.sum]).toEqual([3, undefined]);
    expect(() => value.broken).toThrow('its own');
  });
});

describe('a row that is an instance', () => {
  class User {
    id = 1;
    login = 'secret';
    team = 7;
  }
  const FIX = /an instance of User as a row.*\{ \.\.\.row \}.*freeze: false/;

  it.each(['id', 'team', 'page'])('fails a load by %s, and is not stored', async (by) => {
    const store = new Map();
    const users = cacheOf({
      load: () => [new User()],
      connections: { page: { per: 'team', load: () => [{ nodes: [new User()] }] } },
      tier: tierOn(store, { codec: { encode: () => Buffer.from('row'), decode: () => ({}) } }),
    });
    const error = await users.get(by, by === 'id' ? 1 : 7).catch((thrown) => thrown);
    await settle();
    expect(error).toMatchObject(refusal(FIX));
    expect(error.message).not.toContain('secret');
    expect(users.stats().size).toBe(0);
    expect(JSON.stringify([...store])).not.toContain(btoa('row'));
  });

  it('fails only its own value, and behind a proxy too', async () => {
    const users = cacheOf({ load: () => [new Proxy(new User(), {}), { id: 2 }] });
    expect(await users.getMany('id', [1, 2])).toMatchObject([refusal(FIX), { id: 2 }]);
  });

  it('fails a drop-in loader, a directive, and a read that bypasses the cache', async () => {
    const load = async () => [new User()];
    const loader = new DataLoader(load, { shared: { cache: cacheOf({}), by: 'id' } });
    await expect(loader.load(1)).rejects.toMatchObject(refusal(FIX));
    const bypassing = cacheOf({ load, bypass: () => true });
    await expect(bypassing.get('id', 1, { context: {} })).rejects.toMatchObject(refusal(FIX));

    const sdl = 'type User { id: ID! @cacheKey } type Query { user(id: ID!): User @cacheLoad }';
    const cache = createSchemaCache({ types: { User: { scope: 'global', load } } });
    const plain = makeExecutableSchema({ typeDefs: [cacheTypeDefs, sdl] });
    const schema = cache.apply(plain, { guard: 'public' });
    const { errors } = await graphql({ schema, source: '{ user(id: 1) { id } }' });
    expect(errors[0].originalError).toMatchObject(refusal(FIX));
  });

  it('is refused by set, which still drops the old row', async () => {
    const users = cacheOf({ load: () => [rowWith(0)] });
    await users.get('team', 7);
    await expect(async () => users.set(new User())).rejects.toMatchObject(refusal(/set\(\) was/));
    expect([users.peek('login', 'ada'), users.peek('team', 7)]).toEqual([undefined, undefined]);
  });

  it.each([undefined, {}])('is refused before any write (behind: %o)', async (behind) => {
    const save = vi.fn();
    const users = cacheOf({ load: () => [rowWith(0)], writer: { save, remove() {}, behind } });
    await expect(users.save(new User())).rejects.toMatchObject(refusal(/save\(\) was/));
    const updated = users.update('id', 1, () => new User());
    await expect(updated).rejects.toMatchObject(refusal(/update's function/));
    await users.close();
    expect(save).not.toHaveBeenCalled();
  });

  it.each([undefined, {}])('is not cached if a writer returns it (behind: %o)', async (behind) => {
    const writer = { save: () => [new User()], remove() {}, behind };
    const users = cacheOf({ load: () => [rowWith(0)], writer });
    await users.get('id', 1);
    expect((await users.save(rowWith(1))).id).toBe(1);
    await users.flush();
    expect(users.peek('id', 1)).toBeUndefined();
  });

  it.each([true, false])("is a miss if a tier's codec gives it (freeze: %s)", async (freeze) => {
    const [store, errors] = [new Map(), []];
    const codec = { encode: () => Buffer.from('row'), decode: () => new User() };
    const start = () =>
      cacheOf({ load: () => [rowWith(0)], freeze, tier: tierOn(store, { codec }) });
    await start().get('id', 1);
    await settle();
    const users = start();
    users.on('error', ({ code, message }) => errors.push([code, message]));
    expect((await users.get('id', 1)) instanceof User).toBe(!freeze);
    expect(errors).toEqual(freeze ? [['TIER', expect.stringContaining('instance of User')]] : []);
  });

  it('is shared as it is with freeze: false', async () => {
    const user = new User();
    expect(await cacheOf({ load: () => [user], freeze: false }).get('id', 1)).toBe(user);
    expect(Object.isFrozen(user)).toBe(false);
  });
});
