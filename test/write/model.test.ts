// @module-tag slow
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { settle, track } from '../support/async.js';
import { ModelTier } from '../support/model-tier.js';
import { AccountTable, account, accountCache, byTenant, KEYS } from './accounts.js';
import {
  expectOneOf,
  GROUP_NAMES,
  groupAnswer,
  groupOptions,
  isGroupName,
  siteOf,
} from './model-groups.js';

const RETRIES = 2;
const SIZE = 3;
const LOGINS = ['user1', 'user2', 'user3', 'user4', 'spare'];
const TEAMS = ['red', 'blue'];
const NAMES = [
  ...Array.from({ length: SIZE + 1 }, (_, at) => ['id', at + 1]),
  ...LOGINS.map((login) => ['login', login]),
  ...TEAMS.map((team) => ['team', team]),
];
const REFUSED = new Error('refused');

const mostly = (usual, rare) =>
  fc.oneof({ arbitrary: fc.constant(usual), weight: 5 }, fc.constant(rare));
const id = fc.integer({ min: 1, max: SIZE + 1 });
const place = { tenant: mostly('a', 'b'), args: mostly({}, { locale: 'fr' }) };
const name = fc.oneof(
  fc.tuple(fc.constant('id'), id),
  fc.tuple(fc.constant('login'), fc.constantFrom(...LOGINS)),
  id.map((each) => ['email', account(each).email]),
);
const write = fc.record({
  verb: fc.constantFrom('save', 'save', 'update', 'update', 'update', 'remove'),
  id,
  name,
  login: fc.option(fc.constantFrom(...LOGINS), { freq: 3 }),
  team: fc.constantFrom(...TEAMS),
  ...place,
});
const step = (kind, fields = {}) => fc.record({ kind: fc.constant(kind), ...fields });
const often = (arbitrary, weight) => ({ arbitrary, weight });
const GROUP_READS = [
  often(
    step('read', {
      name: fc.constantFrom(...GROUP_NAMES),
      filter: mostly({}, { first: 2 }),
      ...place,
    }),
    8,
  ),
  often(step('readDigests'), 4),
];
const steps = (further) =>
  fc.array(
    fc.oneof(
      ...further,
      often(step('write', { writes: fc.array(write, { minLength: 1, maxLength: 1 }) }), 8),
      often(step('write', { writes: fc.array(write, { minLength: 2, maxLength: 6 }) }), 3),
      often(step('read', { name, ...place }), 5),
      often(
        step('read', {
          name: fc.tuple(fc.constant('team'), fc.constantFrom(...TEAMS)),
          filter: mostly({}, { first: 2 }),
          ...place,
        }),
        4,
      ),
      often(step('answer'), 4),
      step('elapse', { ms: fc.constantFrom(50, 100, 400) }),
      step('invalidate', { name: fc.option(name) }),
      often(fc.oneof(step('flush'), step('lose', { id }), step('answer'), step('answer')), 1),
    ),
    { maxLength: 50, size: 'max' },
  );
const options = {
  maxEntries: fc.constantFrom(1, 3, 100),
  ttl: fc.constantFrom(0, 300, '1h', '1h'),
  missingTtl: fc.constantFrom(0, '1h'),
};
/** With a tier, and batch functions that find ids and get their rows from the cache. */
const nesting = { nested: fc.constantFrom('as they are', 'copied'), tier: fc.constant(true) };
/** With aggregates and connections, of a mutable key, an immutable one and the whole type. */
const groups = {
  groups: fc.constant(true),
  tier: fc.boolean(),
  maxEntries: fc.constantFrom(3, 100, 100),
  maxBytes: fc.constantFrom(undefined, undefined, 1500),
};
const behind = fc.record({
  wait: fc.constantFrom(0, 100, 1000),
  batchSize: fc.constantFrom(1, 2, 100),
  concurrency: fc.constantFrom(1, 3),
  maxPending: fc.constantFrom(2, 100, 100),
  retries: fc.constant(RETRIES),
});

/** A cache on a table whose calls end in any order, and the tables that its readers should see. */
class World {
  /** The model after each write: by tenant, then by id. */
  history = [];
  reads = [];
  #stamp = 0;
  #answered = new Set();
  /** By tenant and id, the writer's failures in a row. */
  #failures = new Map();

  constructor({ nested, tier, groups, ...settings }, dice) {
    const table = new AccountTable(SIZE);
    const save = (rows, call) => this.#counted(rows, call, table.save(rows, call));
    Object.assign(table, { holdLoads: true, holdWrites: true, refuse: (w) => this.#refusal(w) });
    for (const tenant of ['a', 'b']) {
      for (const row of table.rows(tenant).values()) row.site = siteOf(row.id);
    }
    this.nested = nested;
    this.groupNames = groups ? GROUP_NAMES : [];
    this.tier = tier ? new ModelTier() : undefined;
    const load = nested ? (values, call) => this.#loadNested(values, call) : table.load;
    const parts = { table, load, writer: { save }, tier: this.tier?.connect() };
    const everyRow = (call) => table.load(TEAMS, { ...call, by: 'team', filter: {} });
    if (groups) Object.assign(parts, groupOptions(everyRow));
    Object.assign(this, accountCache({ ...settings, ...byTenant, ...parts }));
    this.isBehind = settings.behind !== undefined;
    this.roll = (sides) => dice.next().value % sides;
    this.history.push({ a: new Map(table.rows('a')), b: new Map(table.rows('b')) });
  }

  get model() {
    return this.history.at(-1);
  }

  /** Several writes are called for at once, and must end as if they had run one by one. */
  async write({ writes }) {
    const calls = writes.map((each) => {
      const changes = { team: each.team, ...this.#loginFor(each, writes) };
      const stamp = ++this.#stamp;
      const change = (row) => ({ ...row, ...changes, count: (row.count * 31 + stamp) % 99_991 });
      const read = { context: each.tenant === 'a' ? A : B, args: each.args };
      const row = {
        ...change(account(each.id, { login: `new${stamp}`, site: siteOf(each.id) })),
        ...each.args,
      };
      const called =
        each.verb === 'save'
          ? this.accounts.save(row, read)
          : each.verb === 'update'
            ? this.accounts.update(...each.name, change, read)
            : this.accounts.remove(...each.name, read);
      return { ...each, change, row, result: track(called) };
    });
    await this.until(() => calls.every(({ result }) => result.state !== 'pending'));
    for (const call of calls) this.#apply(call);
  }

  read({ name, tenant, args, filter }) {
    const read = { name, tenant, args, filter, from: this.history.length - 1 };
    read.result = track(this.accounts.get(...name, { context: { tenant }, args, filter }));
    this.reads.push(read);
  }

  /** Caches every aggregate, and none of the rows, so that the next write has all to drop. */
  async readDigests() {
    this.accounts.invalidateAll();
    for (const name of GROUP_NAMES.filter(([by]) => by.endsWith('Digest'))) {
      this.read({ name, tenant: 'a', args: {} });
    }
    await this.until(() => this.reads.every(({ result }) => result.state !== 'pending'));
  }

  /** Ends one of the source's open calls. False if there is none. */
  answer() {
    const open = [...this.table.loads, ...this.table.writes].filter((c) => !this.#answered.has(c));
    if (open.length === 0) return false;
    const call = open[this.roll(open.length)];
    this.#answered.add(call);
    call.release();
    return true;
  }

  elapse({ ms }) {
    vi.advanceTimersByTime(ms);
  }

  invalidate({ name }) {
    return name ? this.accounts.invalidate(...name) : this.accounts.invalidateAll();
  }

  async flush() {
    const flushed = track(this.accounts.flush());
    await this.until(() => flushed.state !== 'pending');
    expect(flushed.error).toBeUndefined();
    expect({ a: this.table.rows('a'), b: this.table.rows('b') }).toEqual(this.model);
    expect(this.accounts.stats().pendingWrites).toBe(0);
  }

  /** A row that the writer never takes is seen until it is given up, and then no more. */
  async lose({ id }) {
    if (!this.isBehind) return;
    await this.flush();
    const before = this.model;
    const row = account(id, { login: 'doomed', team: 'blue', site: siteOf(id) });
    await this.accounts.save(row, { context: A });
    this.history.push({ ...before, a: new Map(before.a).set(id, row) });
    for (const team of TEAMS) this.read({ name: ['team', team], tenant: 'a', args: {} });
    for (const name of this.groupNames) this.read({ name, tenant: 'a', args: {} });
    const flushed = track(this.accounts.flush());
    await this.until(() => flushed.state !== 'pending');
    this.history.push(before);
    expect(flushed.error.entities).toEqual([row]);
    expect(this.errors.splice(0).map((error) => error.entities)).toEqual([[row]]);
  }

  async until(condition) {
    for (let round = 0; ; round++) {
      await settle();
      if (condition()) return;
      if (round === 1000) throw new Error('It hangs.');
      if (!this.answer()) vi.advanceTimersByTime(200);
    }
  }

  /** A finished read must show the model as it was at some time while the read was under way. */
  checkReads() {
    for (const read of this.reads.filter(({ result }) => result.state !== 'pending')) {
      const { value, error } = read.result;
      expect(error).toBeUndefined();
      const answers = this.history.slice(read.from).map((model) => answerOf(model, read));
      if (isGroupName(read.name)) {
        expectOneOf(answers, value);
      } else if (!Array.isArray(value)) {
        expect(answers).toContainEqual(value);
      } else if (answers.every((answer) => isDeepStrictEqual(answer, answers[0]))) {
        // Rows of the list may have come and gone, unseen, beyond a filter's last row.
        if (answers.length === 1 || !read.filter?.first) expect(byId(value)).toEqual(answers[0]);
      } else if (!read.filter?.first) {
        for (const row of value) expect(answers.flat()).toContainEqual(row);
      }
    }
    this.reads = this.reads.filter(({ result }) => result.state === 'pending');
  }

  /** Once its writes have returned, what the cache holds of a group is exactly the model's. */
  checkGroups() {
    for (const name of this.groupNames) {
      for (const filter of [undefined, { first: 2 }]) {
        const cached = this.accounts.peek(...name, { context: A, filter });
        if (cached === undefined) continue;
        expect(cached, `cached ${name}`).toEqual(
          answerOf(this.model, { name, tenant: 'a', filter }),
        );
        for (const { node } of cached.edges ?? []) {
          expect(node).toBe(this.accounts.peek('id', node.id, { context: A }));
        }
      }
    }
  }

  /** The tier holds no pending row and no old one, so a cache that starts now reads the table. */
  async checkTier() {
    const stored = { a: this.table.rows('a'), b: this.table.rows('b') };
    const load = (values, { by, scope, args }) =>
      values.flatMap((value) => answerOf(stored, { name: [by, value], tenant: scope, args }) ?? []);
    const options = { name: 'Account', keys: KEYS, ...byTenant, load, ttl: 0 };
    const everyRow = ({ scope }) => [...stored[scope].values()];
    if (this.groupNames.length > 0) Object.assign(options, groupOptions(everyRow));
    await this.tier?.withColdCache(options, async (cold) => {
      const check = async (name) => {
        const result = await cold.get(...name, { context: A });
        const given = Array.isArray(result) ? byId(result) : result;
        expect(given, `${name} from the tier`).toEqual(answerOf(stored, { name, tenant: 'a' }));
      };
      await Promise.all([...NAMES, ...this.groupNames].map(check));
    });
  }

  async #loadNested(values, call) {
    const { by, context, args } = call;
    const found = await this.table.load(values, call);
    if (by === 'id') return found;
    const ids = found.map((row) => row.id);
    const rows = await this.accounts.getMany('id', ids, { context, args });
    return rows
      .filter((row, at) => row?.[by] === found[at][by])
      .map((row) => (this.nested === 'copied' ? { ...row } : row));
  }

  #apply({ verb, id, name, tenant, args, change, row, result }) {
    if (result.error === REFUSED && !this.isBehind) return;
    expect(result.error).toBeUndefined();
    const rows = new Map(this.model[tenant]);
    const found = [...rows.values()].find((each) => each[name[0]] === name[1]);
    if (verb === 'save') {
      const { locale: _, ...stored } = row;
      rows.set(id, stored);
    } else if (verb === 'remove') {
      rows.delete(found?.id);
    } else {
      expect(result.value).toEqual(found ? { ...change(found), ...args } : null);
      if (found) rows.set(found.id, change(found));
    }
    this.history.push({ ...this.model, [tenant]: rows });
  }

  /** A login must be free. Writes to different entities at once have no order, so none shares one. */
  #loginFor(write, writes) {
    const taken = [...this.model[write.tenant].values()].some(({ login }) => login === write.login);
    const shared = writes.some((other) => other !== write && other.login === write.login);
    return write.login === null || taken || shared ? {} : { login: write.login };
  }

  /** Behind, no entity fails by chance more often than it is retried. */
  #refusal({ kind, ids, entities, call }) {
    if (entities?.some(({ login }) => login === 'doomed')) return REFUSED;
    const spent = ids.some((id) => this.#failures.get(call.scope + id) >= RETRIES);
    const refused = !(this.isBehind && spent) && this.roll(4) === 0;
    if (kind === 'remove') this.#count(ids, call, refused);
    return refused && REFUSED;
  }

  #counted(rows, call, saved) {
    const ids = rows.map((row) => row.id);
    return saved.then(
      () => {
        this.#count(ids, call, false);
        return this.roll(2) ? rows.map((row) => ({ ...row })) : undefined;
      },
      (error) => {
        this.#count(ids, call, true);
        throw error;
      },
    );
  }

  #count(ids, { scope }, failed) {
    for (const id of ids) {
      this.#failures.set(scope + id, failed ? (this.#failures.get(scope + id) ?? 0) + 1 : 0);
    }
  }
}

const A = { tenant: 'a' };
const B = { tenant: 'b' };
const byId = (rows) => rows.toSorted((a, b) => a.id - b.id);

function answerOf(model, { name, tenant, args, filter }) {
  if (isGroupName(name)) {
    const all = [...model[tenant].values()].map((row) => ({ ...row, ...args }));
    return groupAnswer(all, name, filter);
  }
  const [by, value] = name;
  const rows = byId([...model[tenant].values()])
    .filter((row) => row[by] === value)
    .slice(0, filter?.first)
    .map((row) => ({ ...row, ...args }));
  return by === 'team' ? rows : (rows[0] ?? null);
}

async function play(settings, script, dice) {
  const world = new World({ ...settings, loadTimeout: Infinity }, dice[Symbol.iterator]());
  for (const each of script) {
    await world[each.kind](each);
    await settle();
    world.checkReads();
    world.checkGroups();
    if (each.kind === 'answer') await world.checkTier();
  }
  await world.flush();
  for (const tenant of ['a', 'b']) {
    for (const team of TEAMS) world.read({ name: ['team', team], tenant, args: {} });
    for (const login of LOGINS) world.read({ name: ['login', login], tenant, args: {} });
    for (const name of world.groupNames) world.read({ name, tenant, args: {} });
  }
  await world.until(() => world.reads.every(({ result }) => result.state !== 'pending'));
  world.checkReads();
  await world.checkTier();
  expect(world.errors).toEqual([]);
  await world.accounts.close();
}

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

it.each([
  ['through', fc.record(options), 150],
  ['behind', fc.record({ ...options, behind }), 150],
  ['through with nested reads', fc.record({ ...options, ...nesting }), 50],
  ['behind with nested reads', fc.record({ ...options, ...nesting, behind }), 50],
  ['through with counts and pages', fc.record({ ...options, ...groups }), 50, GROUP_READS],
  ['behind with counts and pages', fc.record({ ...options, ...groups, behind }), 50, GROUP_READS],
])(
  'written %s, readers see the model, and after a flush the table is it',
  async (_, settings, runs, further = []) => {
    const dice = fc.infiniteStream(fc.noBias(fc.nat(719)));
    await fc.assert(fc.asyncProperty(settings, steps(further), dice, play), {
      seed: Number(process.env.MODEL_SEED ?? 5),
      numRuns: Number(process.env.MODEL_RUNS ?? runs),
    });
  },
);
