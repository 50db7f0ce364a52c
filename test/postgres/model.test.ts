import fc from 'fast-check';
import { expect, it } from 'vitest';
import { gate } from '../support/async.js';
import { describeOn, fedReviews, reviewOptions } from './databases.js';
import { Line } from './polls.js';

const SLUGS = ['one', 'two', 'three', 'four', 'five', 'six', 'seven'];
const id = fc.integer({ min: 1, max: 8 });
const shop = fc.integer({ min: 1, max: 4 });
const slug = fc.constantFrom(...SLUGS);
const cased = slug.map((text) => text[0].toUpperCase() + text.slice(1));

const statement = fc.oneof(
  fc
    .tuple(id, shop, cased)
    .map(([i, s, t]) => `INSERT INTO reviews VALUES (${i}, ${s}, '${t}', 0)`),
  id.map((i) => `UPDATE reviews SET stars = stars + 1 WHERE id = ${i}`),
  fc
    .tuple(id, fc.option(shop))
    .map(([i, s]) => `UPDATE reviews SET shop_id = ${s} WHERE id = ${i}`),
  fc.tuple(shop, shop).map(([a, b]) => `UPDATE reviews SET shop_id = ${b} WHERE shop_id = ${a}`),
  fc.tuple(id, cased).map(([i, t]) => `UPDATE reviews SET slug = '${t}' WHERE id = ${i}`),
  fc.tuple(id, id).map(([a, b]) => `UPDATE reviews SET id = ${b} WHERE id = ${a}`),
  id.map((i) => `DELETE FROM reviews WHERE id = ${i}`),
);
const read = fc.oneof(
  fc.tuple(fc.constant('id'), id),
  fc.tuple(fc.constant('slug'), slug),
  fc.tuple(fc.constantFrom('shopId', 'count', 'first'), shop),
  fc.constant(['all', []]),
);
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.tuple(fc.constant('write'), fc.array(statement, { minLength: 1, maxLength: 2 })),
  },
  { weight: 3, arbitrary: fc.tuple(fc.constant('slow read'), read) },
  {
    weight: 3,
    arbitrary: fc.tuple(fc.constant('check'), fc.array(read, { minLength: 8, maxLength: 16 })),
  },
  { weight: 2, arbitrary: fc.constant(['release']) },
  { weight: 1, arbitrary: fc.tuple(fc.constant('outage'), fc.boolean()) },
);

/** What the table itself says. */
function truthOf(rows, by, value) {
  if (by === 'id') return rows.find((row) => row.id === value) ?? null;
  if (by === 'slug') return rows.find((row) => row.slug.toLowerCase() === value) ?? null;
  const group = rows.filter((row) => by === 'all' || row.shopId === value);
  if (by === 'first') return { nodes: group.slice(0, 1) };
  return by === 'count' ? group.length : group;
}

describeOn(['PGlite'], 'random writes, slow loads and outages', (database) => {
  it.each([1, 2, 3, 4])('leave no new request behind the table (seed %i)', async (seed) => {
    const { db, run, elsewhere } = database;
    const { load: select } = reviewOptions(db);
    const line = new Line(db);
    const held = [];
    let holding;
    let checking = false;
    const load = async (values, call) => {
      const rows = await select(values, call);
      if (call.context?.slow && !checking) {
        const { promise, open } = gate();
        held.push(open);
        holding.open();
        await promise;
      }
      return rows;
    };
    const perShop = (by) => ({
      per: 'shopId',
      load: async (shops, call) => {
        const rows = await load(shops, { by: 'shopId', context: call.context });
        return shops.map((each) => truthOf(rows, by, each));
      },
    });
    const { reviews } = await fedReviews(line, {
      load,
      aggregates: { count: perShop('count') },
      connections: { first: perShop('first') },
    });
    const releaseAll = () => {
      for (const open of held.splice(0)) open();
    };

    const STEPS = {
      write: (statements) =>
        (seed % 2 ? elsewhere : run)(statements.join(';')).catch((error) =>
          expect(error.code).toBe('23505'),
        ),
      async 'slow read'([by, value]) {
        const { joins } = reviews.stats();
        holding = gate();
        const answer = reviews.get(by, value, { context: { slow: true } });
        // One that has joined a held load will read again only after that.
        if (reviews.stats().joins === joins) await Promise.race([answer, holding.promise]);
      },
      release: () => held.shift()?.(),
      outage(isDown) {
        line.down = isDown ? new Error('away') : undefined;
      },
      async check(reads) {
        checking = true;
        const answers = reads.map(([by, value]) => reviews.get(by, value));
        const rows = await select([[]], { by: 'all' });
        releaseAll();
        expect(await Promise.all(answers)).toEqual(reads.map((each) => truthOf(rows, ...each)));
        checking = false;
      },
    };
    for (const [name, argument] of fc.sample(step, { seed, numRuns: 400 }))
      await STEPS[name](argument);
    releaseAll();
    const { hits, joins, feedChanges } = reviews.stats();
    expect(Math.min(hits, joins, feedChanges)).toBeGreaterThan(20);
  });
});
