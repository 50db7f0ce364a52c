import { isDeepStrictEqual } from 'node:util';
import { createCache } from 'keyloader';
import { expect } from 'vitest';
import { gate, settle } from './async.js';

export const TENANTS = ['a', 'b'];
export const LOCALES = [undefined, 'fr'];
export const VALUES = {
  id: [1, 2, 3],
  login: ['ann', 'bob', 'cy', 'di'],
  email: ['x', 'y', 'z', 'w'],
  team: ['red', 'blue'],
};
export const PAGES = [undefined, 0, 1];
const UNIQUE = ['id', 'login', 'email'];

/** What a table gives for a query: a row or null, or for a team a list. A page holds one row. */
function answer(table, { tenant, locale, by, value, page }) {
  const rows = table
    .filter((row) => row.tenant === tenant && row[by] === value)
    .sort((a, b) => a.id - b.id)
    .map((row) => ({ ...row, locale }));
  if (by !== 'team') return rows[0] ?? null;
  return page === undefined ? rows : rows.slice(page, page + 1);
}

const optionsOf = ({ tenant, locale, by, page }) => ({
  context: { tenant },
  args: { locale },
  filter: by === 'team' && page !== undefined ? { page } : undefined,
});

const nameOf = ({ tenant, locale, by, value, page }) =>
  [tenant, locale, by, value, by === 'team' ? page : undefined].join();

/**
 * A tiny cache beside a plain model: the list of every state that the table has been in. An
 * answer is right if some state gave it, between the last write before its read and now.
 */
export class ReadModel {
  history = [
    TENANTS.flatMap((tenant) =>
      [0, 1].map((at) => ({
        tenant,
        id: at + 1,
        login: VALUES.login[at],
        email: VALUES.email[at],
        team: 'red',
        revision: 0,
      })),
    ),
  ];
  /** The oldest state that a read beginning now may show. */
  floor = 0;
  /** Whether the table has changed without the cache being told. */
  behind = false;
  /** Counts invalidations, each of which may make a load in flight useless. */
  epoch = 0;
  calls = [];
  /** The calls that have failed in this tick, which a read may still join. */
  failing = [];
  reads = [];
  violations = [];

  constructor({ scoped, ...options }) {
    this.tenants = scoped ? TENANTS : ['a'];
    this.options = options;
    this.cache = createCache({
      name: 'User',
      keys: { id: true, login: true, email: true, team: { unique: false } },
      scope: scoped ? (context) => context.tenant : 'global',
      load: (values, call) => this.#load(values, call),
      ...options,
    });
    this.cache.on('error', () => {});
  }

  get table() {
    return this.history.at(-1);
  }

  get openCalls() {
    return this.calls.filter((call) => call.open);
  }

  read(query, passthrough) {
    const controller = new AbortController();
    const read = { query, controller, floor: this.floor, pending: true, failures: new Set() };
    this.reads.push(read);
    this.#noteFailures();
    const options = { ...optionsOf(query), signal: controller.signal, passthrough };
    this.cache
      .get(query.by, query.value, options)
      .then(
        (result) => this.#checkAnswer(query, result, read.floor),
        (error) => {
          // Promise 5: only the failure of a load that this read waited for.
          if (error.code !== 'LOAD_TIMEOUT' && error !== controller.signal.reason) {
            expect(read.failures).toContain(error);
          }
        },
      )
      .catch((violation) => this.violations.push(violation))
      .finally(() => {
        read.pending = false;
      });
  }

  /** Commits a change to a row, unless it would break a unique key, and tells the cache. */
  change(tenant, id, fields, how, locale) {
    const isIt = (row) => row.tenant === tenant && row.id === id;
    const old = this.table.find(isIt);
    const others = this.table.filter((row) => !isIt(row));
    if (fields === null) {
      if (old !== undefined) this.#commit(others, how, UNIQUE.includes(how) ? how : 'id', old);
      return;
    }
    const blank = { tenant, id, login: null, email: null, team: 'blue' };
    const row = { ...blank, ...old, ...fields, revision: this.history.length };
    const clashes = (other) =>
      other.tenant === tenant && UNIQUE.some((by) => row[by] !== null && other[by] === row[by]);
    if (others.some(clashes)) return;
    // A row that joins a group must be named whole, as the docs say.
    const needsRow = UNIQUE.includes(how) && old?.team !== row.team;
    const method = needsRow ? 'invalidateEntity' : how;
    this.#commit([...others, row], how, method, UNIQUE.includes(method) ? old : { ...row, locale });
  }

  #commit(table, how, method, row) {
    this.history.push(table);
    if (how === 'untold') {
      this.behind = true;
      return;
    }
    if (how === 'all') {
      this.invalidateAll();
      return;
    }
    if (method === 'set') this.cache.set(row, optionsOf(row));
    else if (method === 'invalidateEntity') this.cache.invalidateEntity(row);
    else if (method === 'partial') this.cache.invalidateEntity({ id: row.id });
    else if (row[method] === null) this.cache.invalidate('id', row.id);
    else this.cache.invalidate(method, row[method]);
    this.epoch++;
    if (!this.behind) this.floor = this.history.length - 1;
  }

  invalidateAll() {
    this.cache.invalidateAll();
    this.epoch++;
    this.behind = false;
    this.floor = this.history.length - 1;
  }

  finish(call, fails) {
    call.open = false;
    if (!fails) return call.gate.open();
    call.error = new Error('source failed');
    this.failing.push(call);
    this.#noteFailures();
    call.gate.fail(call.error);
  }

  #noteFailures() {
    for (const { names, error } of this.failing) {
      for (const read of this.reads) if (names.has(nameOf(read.query))) read.failures.add(error);
    }
  }

  /** What must hold between any two steps. */
  check() {
    this.failing = [];
    if (this.violations.length > 0) throw this.violations[0];
    // Promise 8.
    if (this.cache.stats().size > this.options.maxEntries) throw new Error('Over maxEntries.');
    for (const tenant of this.tenants) {
      for (const locale of LOCALES) {
        for (const [by, values] of Object.entries(VALUES)) {
          for (const value of values) {
            for (const page of by === 'team' ? PAGES : [undefined]) {
              this.#checkCached({ tenant, locale, by, value, page });
            }
          }
        }
      }
    }
  }

  /** Lets every load answer. No read may then be left waiting. */
  async drain(elapse) {
    for (let round = 0; round < 20 && this.reads.some((read) => read.pending); round++) {
      for (const call of this.openCalls) this.finish(call, false);
      await settle();
      elapse(this.options.batchWait);
      await settle();
    }
    expect(this.reads.filter((read) => read.pending).map((read) => read.query)).toEqual([]);
    this.check();
  }

  #checkCached(query) {
    const cached = this.cache.peek(query.by, query.value, optionsOf(query));
    if (cached === undefined) return;
    this.#checkAnswer(query, cached, this.floor);
    // Promises 1 and 4: a row is there under all of its keys, as one object.
    for (const row of cached === null ? [] : [cached].flat()) {
      for (const by of UNIQUE.filter((key) => row[key] !== null)) {
        if (this.cache.peek(by, row[by], optionsOf({ ...query, by })) !== row) {
          throw new Error(`${nameOf(query)} gives a row that its ${by} does not.`);
        }
      }
    }
  }

  /** Promises 3 and 7. A list's rows may each be newer than the list. */
  #checkAnswer(query, result, floor) {
    const states = this.history.slice(floor);
    const wasTrue = (asked, given, part = (whole) => whole) =>
      states.some((table) => isDeepStrictEqual(part(answer(table, asked)), part(given)));
    const right =
      query.by === 'team'
        ? wasTrue(query, result, (rows) => rows.map((row) => [row.id, row.team])) &&
          result.every((row) => wasTrue({ ...query, by: 'id', value: row.id }, row))
        : wasTrue(query, result);
    if (!right) throw new Error(`Stale: ${nameOf(query)} gave ${JSON.stringify(result)}.`);
  }

  async #load(values, { by, args, filter, context, signal }) {
    const shared = { tenant: context.tenant, locale: args.locale, by, page: filter.page };
    const queries = values.map((value) => ({ ...shared, value }));
    const names = new Set(queries.map(nameOf));
    // Promise 2. After a merged call has failed, each request asks on its own.
    const repeats = (call) =>
      call.epoch === this.epoch &&
      !call.signal.aborted &&
      [...names].some((name) => call.names.has(name));
    const onItsOwn = this.options.batchWait > 0 && this.reads.some((read) => read.failures.size);
    if (names.size < values.length || (!onItsOwn && this.openCalls.some(repeats))) {
      this.violations.push(new Error(`Asked twice for one of ${[...names].join(' ')}.`));
    }
    const call = { names, signal, epoch: this.epoch, open: true, gate: gate() };
    this.calls.push(call);
    const rows = queries.flatMap((query) => answer(this.table, query) ?? []);
    await call.gate.promise;
    return rows;
  }
}
