import { describe, expect, it } from 'vitest';

/**
 * The `perRequest` recipe of one ORM. `write` changes a column behind the cache's back, `stored` gives
 * the source's name and price, and `find` gives instances.
 */
export function describeInstances(stack, folder, { read, write, stored, find }) {
  const start = (options) => stack.recipe(folder, options, 'instances');
  const columns = ({ name, price, views, specs, thumbnail, released }) => ({
    text: [name, price, views].map(String),
    bytes: [...thumbnail],
    specs,
    released,
  });

  describe('with perRequest', () => {
    it('gives a request one working instance by any key', async () => {
      const { products } = start();
      const context = {};
      const product = await products.get(...read, { context });
      expect(product.label()).toBe('lamp: Lamp');
      expect(product === (await products.get('sku', 'lamp', { context }))).toBe(true);
      const { Product } = stack.require(`./${folder}/database.js`);
      const [found] = await find();
      expect(product instanceof Product).toBe(true);
      expect(columns(product)).toEqual(columns(found));
      expect([products.stats().loads, stack.warnings()]).toEqual([1, []]);
    });

    it("keeps one request's unsaved changes from another, and from the audit", async () => {
      const { products, errors } = start({ audit: { share: 1, grace: 0 } });
      const mine = await products.get(...read, { context: {} });
      const before = structuredClone(columns(mine));
      mine.name = 'Unsaved';
      mine.specs.sizes[1].unit = 'mm';
      mine.thumbnail[0] = 9;
      mine.released.setTime(0);
      expect(columns(await products.get(...read, { context: {} }))).toEqual(before);
      await products.close();
      expect([products.stats().audits, errors]).toEqual([1, []]);
    });

    it('saves only what the request has changed, though the row has changed since', async () => {
      const { products, save } = start();
      (await products.get(...read, { context: {} })).price = '0';
      const product = await products.get(...read, { context: {} });
      for (const column of ['price', 'views', 'specs', 'thumbnail', 'released'])
        await write(column);
      const { price } = await stored();
      const others = columns(await start().products.get(...read));
      product.name = 'Lantern';
      await save(product);
      expect(await stored()).toEqual({ name: 'Lantern', price });
      await products.invalidateEntity(product);
      const text = others.text.with(0, 'Lantern');
      expect(columns(await products.get('sku', 'lamp'))).toEqual({ ...others, text });
    });

    it('saves a change and then its undoing', async () => {
      const { products, save } = start();
      const product = await products.get(...read);
      for (const name of ['Lantern', 'Lamp']) {
        await save(Object.assign(product, { name }));
        expect((await stored()).name).toBe(name);
      }
    });

    it('makes an instance of a row that has come through Redis', async () => {
      const [first, second] = await stack.throughTier(stack.recipe(folder).classes, start, ...read);
      expect([second.row.label(), second.loads, second.errors]).toEqual(['lamp: Lamp', 0, []]);
      expect(columns(second.row)).toEqual(columns(first.row));
    });
  });

  describe('in a cache with no keys', () => {
    const answers = (result, options) =>
      stack.require('keyloader').createCache({
        name: 'Answers',
        scope: 'global',
        load: { it: () => [result] },
        ...options,
      });

    it('refuses instances wherever they lie, and leaves them unfrozen', async () => {
      const rows = await find();
      for (const result of [rows[0], rows, { rows, count: 1 }, new Map([[1, rows[0]]])])
        await expect(answers(result).get('it', 1)).rejects.toThrow(/instance of .*perRequest/);
      expect(Object.isFrozen(rows[0])).toBe(false);
    });

    it("refuses to 'copy' an instance", async () => {
      const rows = await find();
      for (const result of [rows, { rows }]) {
        const answer = answers(result, { perRequest: 'copy' }).get('it', 1);
        await expect(answer).rejects.toThrow(/cannot copy an instance of .*toRow/);
      }
    });
  });
}
