import { createCache } from 'keyloader';
import { gate, settle, track } from '../support/async.js';
import { report } from '../support/model-reports.js';
import { ModelTier } from '../support/model-tier.js';

/** Each reads those before it, and itself. */
export const TYPES = ['Review', 'Shop', 'Mall'];
const TEAMS = ['red', 'blue'];
/** By the name that is read. `digest` is an aggregate that changes with every write to its team. */
export const VALUES = { id: [1, 2, 3], login: ['ann', 'bob', 'cy'], team: TEAMS, digest: TEAMS };
export const queriesOf = (type) =>
  Object.entries(VALUES).flatMap(([by, values]) => values.map((value) => ({ type, by, value })));
const QUERIES = TYPES.flatMap(queriesOf);
const DOWN = new Error('down');

const nameOf = ({ type, by, value }) => `${type} ${by} ${value}`;
const cacheFor = (caches, { type, by }) =>
  (by === 'digest' && caches[`${type}Digests`]) || caches[type];
const isUnique = (by) => by === 'id' || by === 'login';
export const matches = (row, { type, by, value }) =>
  row?.type === type && row[by === 'digest' ? 'team' : by] === value;
const select = (state, query) => state.filter((row) => matches(row, query));
const digestOf = (rows) => rows.map(({ revision }) => revision).join();

/** An answer and all that it was worked out from, at any depth, each as `{ query, answer }`. */
export function partsOf(part) {
  const { query, answer } = part;
  const inner = Array.isArray(answer)
    ? answer.map((row) => ({ query: { ...query, by: 'id', value: row.id }, answer: row }))
    : (answer?.saw ?? []);
  return [part, ...inner.flatMap(partsOf)];
}

/** Whether one of the states gave this, leaving aside what it has read in turn. */
function isAmong(states, { query, answer }) {
  const groups = states.map((state) => select(state, query));
  if (isUnique(query.by)) return groups.some(([row]) => row?.revision === answer?.revision);
  if (query.by === 'digest') return groups.some((rows) => digestOf(rows) === answer.digest);
  // A list's rows may each be newer than the list, so each is in or out as of a state of its own.
  const has = (rows, id) => rows.some((row) => row.id === id);
  return VALUES.id.every((id) => groups.some((rows) => has(rows, id) === has(answer, id)));
}

/** Equal for two parts if the source's giving one renews the other. */
const factOf = ({ query, answer }) => answer?.revision ?? nameOf(query);

/**
 * Caches whose batch functions read each other, beside every state that their source has been in.
 *
 * A row's `reads` are the queries that its batch function makes for it, and it shows their answers
 * in `saw`. So an answer carries all the data behind it, and is judged with no knowledge of marks.
 *
 * With `tier`, a second process shares the store. Nobody tells it of a write, so it may be stale
 * until the ttl, but must not make the first one so.
 *
 * With `keyless`, each type's digests are the answers of a cache with no keys.
 */
export class DependencyModel {
  history = [[]];
  /** The gates at which batch functions wait. */
  gates = [];
  #reads = [];
  #givenAt = new Map();
  #errors = [];
  #revisions = 0;

  /** `types` has each type's `options` and the ways of its batch functions, and `rows` what the source starts with. */
  constructor({ types, rows, tier, keyless }) {
    this.types = types;
    this.keyless = keyless;
    for (const row of rows) this.commit(row);
    const store = tier ? new ModelTier() : undefined;
    this.processes = (tier ? [0, 1] : [0]).map(() => this.#start(store));
  }

  get hits() {
    const by = this.keyless ? 'digest' : 'id';
    return TYPES.map((type) => cacheFor(this.processes[0], { type, by }).stats().hits);
  }

  read({ query, process = 0, anonymous = false }) {
    const { by, value } = query;
    const context = anonymous ? undefined : {};
    const result = track(cacheFor(this.processes[process], query).get(by, value, { context }));
    this.#reads.push({ query, result, floor: this.#floorOf(process) });
    return result;
  }

  peek({ type, by, value }, process = 0) {
    return cacheFor(this.processes[process], { type, by }).peek(by, value);
  }

  /** Writes or removes a row. Gives nothing if that changes nothing, or would break a unique key. */
  commit({ type, id, fields }) {
    const state = this.history.at(-1);
    const [old] = select(state, { type, by: 'id', value: id });
    const others = state.filter((row) => row !== old);
    const blank = { type, id, login: null, team: 'red', reads: [] };
    const row = fields ? { ...blank, ...old, ...fields, revision: ++this.#revisions } : undefined;
    const clashes = row?.login && select(others, { type, by: 'login', value: row.login }).length;
    if (clashes || !(row ?? old)) return undefined;
    this.history.push(row ? [...others, row] : others);
    return { old, row };
  }

  /** Commits, and tells the first process. */
  write({ how, hint, ...change }) {
    const written = this.commit(change);
    if (written === undefined) return undefined;
    const { old, row } = written;
    const cache = this.processes[0][change.type];
    // A row that `set` is given has read nothing, so it must show nothing that could change.
    const isSet = how === 'set' && row?.reads.length === 0;
    if (isSet) this.#givenAt.set(row.revision, Date.now());
    const way = how === 'set' && !isSet ? 'invalidateEntity' : how;
    if (how === 'team' && old?.team === row?.team) cache.invalidate('team', row.team);
    else report(cache, { old, row: row && { ...row, saw: [] }, how: way, hint });
    for (const each of [old, row])
      if (each) this.processes[0][`${change.type}Digests`]?.invalidate('digest', each.team);
    return written;
  }

  release({ at, fails }) {
    const [waiting] = this.gates.splice(at % this.gates.length, 1);
    if (fails) waiting?.fail(DOWN);
    else waiting?.open();
  }

  /** Lets every load end, with the clock stopped. No read may then be left waiting. */
  async drain() {
    for (let round = 0; round < 200; round++) {
      await settle();
      if (this.gates.length === 0 && !this.#reads.some(isPending)) return;
      for (const waiting of this.gates.splice(0)) waiting.open();
    }
    const waiting = this.#reads.filter(isPending).map(({ query }) => nameOf(query));
    throw new Error(`It hangs: ${waiting.join(', ')}.`);
  }

  /** What must hold between any two steps. */
  check() {
    if (this.#errors.length > 0) throw this.#errors[0];
    for (const { query, result, floor } of this.#reads) {
      if (result.state === 'rejected' && result.error !== DOWN) throw result.error;
      if (result.state === 'resolved') this.#checkFresh({ query, answer: result.value }, floor);
    }
    this.#reads = this.#reads.filter(isPending);
    for (const process of this.processes.keys()) {
      for (const query of QUERIES) this.#checkCached(query, process);
    }
  }

  async close() {
    for (const caches of this.processes)
      for (const cache of Object.values(caches)) await cache.close();
  }

  /** The oldest state that a read beginning now may show. */
  #floorOf(process) {
    return process === 0 ? this.history.length - 1 : 0;
  }

  #checkFresh(whole, floor) {
    const states = this.history.slice(floor);
    const stale = partsOf(whole).find((part) => !part.failed && !isAmong(states, part));
    if (stale) throw new Error(`Stale: ${nameOf(whole.query)} shows ${JSON.stringify(stale)}.`);
  }

  #checkCached(query, process) {
    const whole = { query, answer: this.peek(query, process) };
    if (whole.answer === undefined) return;
    this.#checkFresh(whole, this.#floorOf(process));
    for (const part of partsOf(whole)) {
      const holds = () => `${nameOf(query)} holds ${JSON.stringify(part)}`;
      if (part.failed) throw new Error(`Stand-in: ${holds()}.`);
      const age = Date.now() - this.#givenAt.get(factOf(part));
      if (!(age <= this.types[part.query.type].options.ttl))
        throw new Error(`Too old: ${holds()}.`);
    }
  }

  #start(store) {
    const caches = {};
    for (const type of TYPES) {
      const load = (values, call) => this.#load(caches, type, values, call);
      caches[type] = createCache({
        ...this.types[type].options,
        name: type,
        scope: 'global',
        keys: { id: true, login: true, team: { unique: false } },
        load: async (values, call) => (await load(values, call)).flat().filter(Boolean),
        aggregates: { digest: { per: 'team', load } },
        loadTimeout: '1h',
        tier: store?.connect(),
      });
      if (!this.keyless) continue;
      const { missingTtl: _, ...options } = this.types[type].options;
      const name = `${type}Digests`;
      caches[name] = createCache({
        ...options,
        name,
        scope: 'global',
        load: { digest: load },
        loadTimeout: '1h',
      });
    }
    for (const cache of Object.values(caches))
      cache.on('error', (error) => this.#errors.push(error));
    return caches;
  }

  /** It reads the source at once, and `waits` before or after it reads the caches. */
  async #load(caches, type, values, { by, context }) {
    const { waits, passesOn, catches, digestReads } = this.types[type];
    const state = this.history.at(-1);
    const get = (query) => cacheFor(caches, query).get(query.by, query.value, { context });
    const see = (query) =>
      get(query).then(
        (answer) => ({ query, answer }),
        (error) => (catches && error === DOWN ? { query, failed: true } : Promise.reject(error)),
      );
    const fill = async (row) => ({ ...row, saw: await Promise.all(row.reads.map(see)) });
    const takesFromCache = passesOn && by === 'team';
    const rowFor = takesFromCache ? ({ id }) => get({ type, by: 'id', value: id }) : fill;
    const answerTo = async (query) => {
      const found = select(state, query);
      if (by === 'digest') return fill({ digest: digestOf(found), reads: digestReads });
      const rows = (await Promise.all(found.map(rowFor))).filter((row) => matches(row, query));
      return isUnique(by) ? (rows[0] ?? null) : rows;
    };

    const queries = values.map((value) => ({ type, by, value }));
    if (waits.includes('before')) await this.#wait();
    const answers = await Promise.all(queries.map(answerTo));
    if (waits.includes('after')) await this.#wait();
    for (const [at, answer] of answers.entries()) {
      const rows = by === 'team' && !takesFromCache ? answer : [];
      const facts = [factOf({ query: queries[at], answer }), ...rows.map((row) => row.revision)];
      for (const fact of facts) this.#givenAt.set(fact, Date.now());
    }
    return answers;
  }

  #wait() {
    this.gates.push(gate());
    return this.gates.at(-1).promise;
  }
}

const isPending = ({ result }) => result.state === 'pending';
