import fc from 'fast-check';
import { IndexedStore } from 'keyloader';
import { describe, expect, it } from 'vitest';
import { range } from '../support/source.js';

const keys = {
  id: true,
  login: true,
  group: { unique: false },
  seat: { fields: ['group', 'number'] },
  desk: { fields: ['group', 'floor'], unique: false },
};
const UNIQUE = ['id', 'login', 'seat'];
const codec = {
  encode: (row) => Buffer.from(JSON.stringify(row)),
  decode: (bytes) => JSON.parse(bytes.toString()),
};

const pairs = [0, 1].flatMap((group) => [0, 1].map((other) => [group, other]));
const domains = { id: range(0, 7), login: range(0, 7), group: [0, 1], seat: pairs, desk: pairs };
const lookups = Object.entries(domains).flatMap(([by, values]) => values.map((v) => [by, v]));

const partsOf = (row, by) => (keys[by].fields ?? [by]).map((field) => row[field]);
const matches = (row, by, value) => String(partsOf(row, by)) === String(value);
const clash = (a, b) =>
  UNIQUE.some((by) => !partsOf(a, by).includes(null) && matches(b, by, partsOf(a, by)));
const sorted = (items) => items.map((item) => JSON.stringify(item)).sort();

/** The store's behaviour on an array, most recently used first. */
class Model {
  items = [];
  removed = [];
  time = 0;

  constructor(options) {
    Object.assign(this, options);
  }

  get rows() {
    return this.items.map((item) => item.row);
  }

  select(by, value) {
    return this.rows.filter((row) => matches(row, by, value));
  }

  drop(cause, test) {
    const gone = this.items.filter((item) => test(item.row, item));
    this.items = this.items.filter((item) => !gone.includes(item));
    this.removed.push(...gone.map(({ row }) => ({ cause, row })));
    return gone.length > 0;
  }

  expire() {
    this.drop('expire', (_, { since }) => since + this.ttl <= this.time);
  }

  use(serial) {
    const item = this.items.find(({ row }) => row.serial === serial);
    if (this.expireAfter === 'access') item.since = this.time;
    this.items = [item, ...this.items.filter((other) => other !== item)];
  }

  set(row) {
    this.drop('replace', (other) => other.id === row.id);
    this.drop('displace', (other) => clash(row, other));
    this.items.unshift({ row, since: this.time });
  }

  /** S3-FIFO's victims are taken from the store; how many must go is the model's to say. */
  evict(victims) {
    const bytes = () => this.rows.reduce((sum, row) => sum + codec.encode(row).length, 0);
    while (this.items.length > this.maxEntries || bytes() > this.maxBytes) {
      const victim = this.eviction === 'lru' ? this.rows.at(-1) : victims.shift();
      expect(this.drop('evict', (row) => row.serial === victim?.serial)).toBe(true);
    }
  }
}

const steps = {
  set(store, model, { row }) {
    store.set(row);
    model.set(row);
    expect(store.peek('id', row.id)).toBe(row);
  },
  setEncoded(store, model, { row }) {
    store.setEncoded(codec.encode(row));
    model.set(row);
    expect(store.peek('id', row.id)).toEqual(row);
  },
  add(store, model, { row }) {
    const free = !model.rows.some((other) => clash(row, other));
    expect(store.add(row)).toBe(free);
    if (free) model.set(row);
  },
  get(store, model, { lookup: [by, value] }) {
    const rows = UNIQUE.includes(by)
      ? [store.get(by, value) ?? []].flat()
      : store.getAll(by, value);
    expect(sorted(rows)).toEqual(sorted(model.select(by, value)));
    for (const row of rows) model.use(row.serial);
  },
  delete(store, model, { lookup: [by, value] }) {
    expect(store.delete(by, value)).toBe(model.drop('delete', (row) => matches(row, by, value)));
  },
  clear(store, model) {
    store.clear();
    model.drop('clear', () => true);
  },
  resize(store, model, { amount }) {
    store.resize(amount);
    model.maxEntries = amount;
  },
  setTtl(store, model, { amount }) {
    store.setTtl(amount * 2);
    model.ttl = amount * 2;
  },
  wait(_, model, { amount }) {
    model.time += amount;
  },
  waitAndPrune(store, model, { amount }) {
    model.time += amount;
    model.expire();
    expect(store.prune()).toBe(model.removed.length);
  },
};

function checkIndexes(store, model) {
  const present = (source) => lookups.filter(([by, value]) => source(by, value));
  expect(present((by, value) => store.has(by, value))).toEqual(
    present((by, value) => model.select(by, value).length > 0),
  );
  expect(lookups.map(([by, value]) => sorted(store.peekAll(by, value)))).toEqual(
    lookups.map(([by, value]) => sorted(model.select(by, value))),
  );
  expect(store.size).toBe(model.items.length);
  const order = model.eviction === 'lru' ? (rows) => rows : sorted;
  expect(order([...store])).toEqual(order(model.rows));
}

const nullable = (max) => fc.option(fc.nat(max), { freq: 3 });
const frequent = ['set', 'setEncoded', 'add', 'get'];
const anyStep = fc.record({
  name: fc.constantFrom(...frequent, ...frequent, ...frequent, ...Object.keys(steps)),
  row: fc.record({
    id: fc.nat(7),
    login: nullable(7),
    group: nullable(1),
    number: nullable(1),
    floor: nullable(1),
    padding: fc.nat(100).map((length) => 'x'.repeat(length)),
  }),
  lookup: fc.constantFrom(...lookups),
  amount: fc.integer({ min: 1, max: 6 }),
});
const anyOptions = fc.record({
  maxEntries: fc.integer({ min: 1, max: 6 }),
  maxBytes: fc.constantFrom(Infinity, 400),
  keepEncoded: fc.boolean(),
  ttl: fc.constantFrom(Infinity, 8),
  expireAfter: fc.constantFrom('write', 'access'),
});

describe.each(['lru', 's3-fifo'])('under %s', (eviction) => {
  it('agrees with an array and filter, in every index and after every step', () => {
    const causes = new Set();
    const anyScript = fc.array(anyStep, { maxLength: 60, size: 'max' });
    const property = fc.property(anyOptions, anyScript, (options, script) => {
      const model = new Model({ ...options, eviction });
      const removed = [];
      const onRemove = (row, cause) => removed.push({ cause, row });
      const now = () => model.time;
      const store = new IndexedStore({ ...options, keys, codec, eviction, now, onRemove });

      for (const [serial, step] of script.entries()) {
        steps[step.name](store, model, { ...step, row: { ...step.row, serial } });
        model.expire();
        model.evict(removed.filter(({ cause }) => cause === 'evict').map(({ row }) => row));
        checkIndexes(store, model);
        for (const { cause } of removed) causes.add(cause);
        expect(sorted(removed.splice(0))).toEqual(sorted(model.removed.splice(0)));
      }
    });

    fc.assert(property, { seed: 20_261_221, numRuns: 100 });
    expect([...causes].sort()).toEqual('clear delete displace evict expire replace'.split(' '));
  });
});
