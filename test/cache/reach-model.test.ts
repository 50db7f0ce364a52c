import fc from 'fast-check';
import { createCache } from 'keyloader';
import { expect, it } from 'vitest';
import { gate, settle } from '../support/async.js';
import {
  answer,
  findIn,
  GROUP_KEYS,
  isIn,
  keyOf,
  LOCALES,
  NAMES,
  nameOf,
  optionsOf,
  queriesOf,
  TENANTS,
  typeOf,
  UNIQUE,
  VALUES,
} from '../support/model-queries.js';
import { report, reportScore } from '../support/model-reports.js';
import { ModelTable } from '../support/model-table.js';
import { ModelTier } from '../support/model-tier.js';

// The other models show that enough is dropped. This one shows that no more than that is.

const one = fc.constantFrom;
/** With a third team, there is one that even a move has nothing to do with. */
const TEAMS = [...VALUES.team, 'green'];

const write = fc.record({
  tenant: one(...TENANTS),
  id: one(...VALUES.id),
  team: one(...TEAMS, null),
  how: one('invalidateEntity', 'invalidateEntity', 'set', 'set', 'id', 'rescore'),
  hint: one('exact', 'exact', 'none', 'null', 'partial'),
  locale: one(...LOCALES),
  /** The key whose answers are read before the write, and so which rows are cached. */
  key: one(...GROUP_KEYS, 'team', 'site'),
  withRows: fc.boolean(),
  inFlight: fc.boolean(),
  at: fc.nat(5),
});

/** A cache with room for everything, and the groups that each write gives it cause to drop. */
class Reach {
  table = new ModelTable();
  #answered = Promise.resolve();
  /** The queries of earlier steps, which may be in memory and not in the tier. */
  #seen = new Set();

  constructor({ scoped, tier }) {
    this.tenants = scoped ? TENANTS : ['a'];
    this.tier = tier ? new ModelTier() : undefined;
    this.settings = { scoped, groups: true };
    const type = typeOf(this.settings, async (values, call) => {
      const found = findIn(this.table.state, values, call);
      await this.#answered;
      return found;
    });
    this.cache = createCache({ ...type, tier: this.tier?.connect() });
  }

  /** Reads every answer of one key, writes, and expects the answers of other groups to stay. */
  async step({ key, withRows, inFlight, ...write }) {
    const names = NAMES.filter((by) => keyOf(by) === key && (withRows || /Count|Digest/.test(by)));
    const queries = this.#queries(names).filter((query) => query.page !== 1);
    const source = gate();
    this.#answered = source.promise;
    const reads = Promise.all(queries.map((query) => get(this.cache, query)));
    if (!inFlight) source.open();
    await settle();
    const reaches = this.#write(write, key);
    source.open();
    await reads;
    await settle();

    const spared = queries.filter((query) => !reaches(query));
    const lost = spared.filter((query) => this.#peek(query) === undefined);
    expect(lost.map(nameOf), 'Dropped for no reason').toEqual([]);
    for (const query of queries.filter((each) => this.#peek(each) !== undefined)) {
      expect(this.#peek(query), nameOf(query)).toEqual(answer(this.table.state, query));
    }
    // A load that any invalidation overtakes stays out of a key-value tier.
    if (!inFlight)
      await this.#expectInTier(spared.filter((query) => !this.#seen.has(nameOf(query))));
    for (const query of queries) this.#seen.add(nameOf(query));
    return spared.length;
  }

  /** Commits and reports. Gives a test of whether the write may drop a query's answer. */
  #write({ id, team, ...way }, key) {
    const tenant = this.tenants.includes(way.tenant) ? way.tenant : 'a';
    if (way.how === 'rescore') return this.#rescore(tenant, id, way.at);
    const login = VALUES.login[id - 1];
    const { old, row } = this.table.commit(tenant, id, team && { team, login }) ?? {};
    if (old === undefined && row === undefined) return () => false;
    // Marks reach every scope, so another tenant's row with this id goes too, with its groups.
    const twins = this.table.state.filter((each) => each.id === id);
    const { broadDrops } = this.cache.stats();
    report(this.cache, { old, row, ...way });

    const isWhole = way.how === 'invalidateEntity' || (row && way.how === 'set');
    const knowsAll = isWhole && way.hint === 'exact';
    if (knowsAll) expect(this.cache.stats().broadDrops).toBe(broadDrops);
    const isKnown = key === 'team' ? knowsAll : isWhole;
    return (query) => !isKnown || [old, row, ...twins].some((each) => isIn(each, query));
  }

  #rescore(tenant, id, at) {
    const row = this.table.rescore(tenant, id);
    if (row === undefined) return () => false;
    const entities = () => this.#queries(UNIQUE).map((query) => this.#peek(query));
    const before = entities();
    reportScore(this.cache, row, at);
    expect(entities(), 'The entities').toEqual(before);
    return (query) => isIn(row, query);
  }

  async #expectInTier(queries) {
    const asked = [];
    const type = typeOf(this.settings, (values, call) => {
      asked.push(`${call.by} ${values}`);
      return findIn(this.table.state, values, call);
    });
    await this.tier?.withColdCache(type, (cold) =>
      Promise.all(queries.map((query) => get(cold, query))),
    );
    expect(asked, 'Dropped from the tier for no reason').toEqual([]);
  }

  #queries(names) {
    return queriesOf(this.tenants, names, { ...VALUES, team: TEAMS });
  }

  #peek(query) {
    return this.cache.peek(query.by, query.value, optionsOf(query));
  }
}

const get = (cache, query) => cache.get(query.by, query.value, optionsOf(query));

it("keeps other groups' answers through a write whose old group is known", async () => {
  let spared = 0;
  const settings = fc.record({ scoped: fc.boolean(), tier: one(false, false, true) });
  const script = fc.array(write, { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(settings, script, async (options, writes) => {
    const reach = new Reach(options);
    for (const each of writes) spared += await reach.step(each);
    await reach.cache.close();
  });
  await fc.assert(property, {
    seed: Number(process.env.MODEL_SEED ?? 1),
    numRuns: Number(process.env.MODEL_RUNS ?? 60),
  });
  expect(spared).toBeGreaterThan(0);
});
