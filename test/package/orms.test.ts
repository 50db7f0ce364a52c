import { types } from 'node:util';
import Decimal from 'decimal.js';
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { hasPostgres, startPostgres } from '../support/postgres.js';
import { hasRedis } from '../support/redis.js';
import { describeFeed } from './orms-feed.js';
import { describeInstances } from './orms-instances.js';
import { hasMongod, startMongod, useOrms } from './orms-support.js';

const AUDITED = { audit: { share: 1, grace: 0 } };
const PRICE = '12345678901234567890.05';
const VIEWS = 2n ** 53n + 1n;
const SPECS = { sizes: [1, { unit: 'cm' }], note: null };
const RELEASED = new Date('2020-01-02T03:04:05.678Z');
const BYTES = [0, 255, 16];
const REFUSED = /^Product: a batch function gave an instance of .*docs\/orms\.md.*freeze: false/;

describe.skipIf(!hasPostgres || !hasRedis)('the ORMs', () => {
  const stack = useOrms();
  const database = (folder) => stack.require(`./${folder}/database.js`);

  /** The errors of an audited hit, with `between` run on the row once it is cached. */
  async function audited({ products, errors }, read, between = () => {}) {
    await between(await products.get(...read));
    await products.get(...read);
    await products.close();
    expect(products.stats().audits).toBe(1);
    return errors;
  }

  /** Any kind of row must pass these. `write` changes the source behind the cache's back. */
  function itAudits(rows, start, read, write) {
    it(`audits ${rows} with no false alarm`, async () => {
      expect(await audited(start(AUDITED), read)).toEqual([]);
    });

    it.each(['name', 'price', 'views', 'specs', 'thumbnail', 'released'])(
      `finds an unreported write to the %s of ${rows}`,
      async (property) => {
        expect(await audited(start(AUDITED), read, () => write(property))).toEqual([
          expect.stringMatching(`source in "${property}",.*likely cause is a write that nobody`),
        ]);
      },
    );
  }

  /** `expected` gives properties that the row with that primary key has. */
  function itIsARecipe(folder, [by, id], expected, write) {
    it('gives one plain, frozen row by any key', async () => {
      const { products } = stack.recipe(folder);
      const row = await products.get(by, id);
      expect(row).toMatchObject({ sku: 'lamp', specs: SPECS, released: RELEASED, ...expected() });
      expect([Object.getPrototypeOf(row), types.isProxy(row)]).toEqual([Object.prototype, false]);
      expect([row, row.specs.sizes[1]].map(Object.isFrozen)).toEqual([true, true]);
      expect(await products.get('sku', 'lamp')).toBe(row);
      expect([products.stats().loads, stack.warnings()]).toEqual([1, []]);
    });

    it('gives one instance to reads that race by two keys', async () => {
      const { products } = stack.recipe(folder);
      await Promise.all([products.get(by, id), products.get('sku', 'lamp')]);
      expect(products.peek('sku', 'lamp')).toBe(await products.get(by, id));
      expect(stack.warnings()).toEqual([]);
    });

    it('finds the row by a GraphQL ID, and none by a malformed one in the same batch', async () => {
      const { products } = stack.recipe(folder);
      const { buildSchema, graphql } = stack.require('graphql');
      const result = await graphql({
        schema: buildSchema('type Query { product(id: ID): Product } type Product { name: ID }'),
        source: `{ good: product(id: "${id}") { name } bad: product(id: "seven") { name } }`,
        rootValue: { product: (args) => products.get(by, args.id) },
      });
      expect(result).toEqual({ data: { good: { name: 'Lamp' }, bad: null } });
    });

    it('carries the row whole through Redis', async () => {
      const start = (options) => stack.recipe(folder, options);
      const [first, second] = await stack.throughTier(start().classes, start, by, id);
      expect(second).toMatchObject({ row: expected(), errors: [], loads: 0 });
      expect(Object.entries(second.row)).toStrictEqual(Object.entries(first.row));
    });

    it('sees a write through the ORM by every key', async () => {
      const { products, rename, errors } = stack.recipe(folder, AUDITED);
      await products.get(by, id);
      await rename(id, 'Lantern');
      expect(products.peek('sku', 'lamp')).toBeUndefined();
      expect((await products.get(by, id)).name).toBe('Lantern');
      await products.close();
      expect(errors).toEqual([]);
    });

    itAudits("the recipe's rows", (options) => stack.recipe(folder, options), [by, id], write);
  }

  describe('on PostgreSQL', () => {
    const CHANGES = {
      name: `'Lantern'`,
      price: 'price + 0.01',
      views: 'views - 1',
      specs: `jsonb_set(specs, '{sizes,1,unit}', '"mm"')`,
      thumbnail: `'\\x00ff11'`,
      released: `released + '1 ms'`,
    };
    const write = (column) => pool.query(`UPDATE products SET ${column} = ${CHANGES[column]}`);
    const stored = async () => (await pool.query('SELECT name, price FROM products')).rows[0];
    const addDesk = () =>
      pool.query(
        `INSERT INTO products SELECT 8, 'desk', name, 1, 1, specs, '', now(), 7 FROM products`,
      );
    const read = ['id', 7];
    const asPgGives = { id: 7, price: PRICE, views: String(VIEWS), thumbnail: Buffer.from(BYTES) };
    let server;
    let pool;

    beforeAll(async () => {
      server = await startPostgres();
      vi.stubEnv('DATABASE_URL', server.url);
      pool = new (stack.require('pg').Pool)({ connectionString: server.url });
      await pool.query(`
        CREATE TABLE products (id int PRIMARY KEY, sku text UNIQUE, name text, price numeric,
          views bigint, specs jsonb, thumbnail bytea, released timestamptz, successor_id int);
        CREATE TABLE reviews (id int PRIMARY KEY, product_id int);
        INSERT INTO reviews VALUES (1, 7)`);
    });
    beforeEach(async () => {
      await pool.query('DELETE FROM products');
      const values = [PRICE, VIEWS, SPECS, Buffer.from(BYTES), RELEASED];
      await pool.query(
        `INSERT INTO products VALUES (7, 'lamp', 'Lamp', $1, $2, $3, $4, $5)`,
        values,
      );
    });
    afterAll(async () => {
      await pool?.end();
      await server?.stop();
    });

    function describeOrm(folder, expected, more = () => {}) {
      describe(folder, () => {
        beforeAll(async () => {
          await database(folder).open?.();
          return () => database(folder).close();
        });
        itIsARecipe(folder, read, expected, write);
        more();
      });
    }

    function itSharesNoUnsavedEdits(folder, start) {
      it("refuses instances, which would take one request's abandoned edit to another", async () => {
        await expect(start({ freeze: true }).products.get(...read)).rejects.toThrow(REFUSED);
      });

      it("refuses that edit on the recipe's row, and saves only the other request's", async () => {
        const { products, rename } = stack.recipe(folder);
        const row = await products.get(...read);
        expect(() => Object.assign(row, { price: '0' })).toThrow('read only');
        await rename(7, 'Lantern');
        expect(await stored()).toEqual({ name: 'Lantern', price: PRICE });
      });
    }

    function itHoldsInstances(start, loadReviews) {
      itAudits('instances', start, read, write);

      it('raises no alarm once a resolver has loaded a relation of an instance', async () => {
        const use = async (product) => expect(await loadReviews(product)).toHaveLength(1);
        expect(await audited(start(AUDITED), read, use)).toEqual([]);
      });
    }

    const prismaRow = () => ({
      label: 'lamp: Lamp',
      price: new (stack.require('./prisma/generated/client.js').Prisma.Decimal)(PRICE),
      views: VIEWS,
      thumbnail: new Uint8Array(BYTES),
    });

    describeOrm('prisma', prismaRow, () => {
      const find = (ids) =>
        database('prisma').prisma.product.findMany({ where: { id: { in: ids } } });
      const proxies = (options) => stack.cache({ load: find, ...options });

      it("shares frozen copies of an extended client's proxies", async () => {
        const { products } = proxies();
        const row = await products.get(...read);
        expect(types.isProxy(row)).toBe(false);
        expect([row, row.specs, row.price].every(Object.isFrozen)).toBe(true);
        expect(row.price.minus(PRICE).toNumber()).toBe(0);
        expect({ ...row }).toMatchObject(prismaRow());
        expect(await products.get('id', '7')).toBe(row);
        expect(stack.warnings()).toEqual([]);
      });

      it("carries a proxy's computed field through Redis", async () => {
        const { classes } = stack.recipe('prisma');
        const [first, second] = await stack.throughTier(classes, proxies, ...read);
        expect(second).toEqual({ row: expect.objectContaining(prismaRow()), errors: [], loads: 0 });
        expect(Object.keys(second.row)).toEqual(Object.keys(first.row));
      });

      itAudits('proxies', proxies, read, write);

      it('keeps a Decimal out of Redis without classes, and names the fix', async () => {
        const start = (options) => stack.recipe('prisma', options);
        const [, second] = await stack.throughTier(undefined, start, ...read);
        expect(second).toMatchObject({ loads: 1, errors: [expect.stringContaining('classes')] });
      });
    });

    describeOrm(
      'mikro-orm',
      () => asPgGives,
      () => {
        const fork = () => database('mikro-orm').orm.em.fork();
        const instances = (options) =>
          stack.cache({ load: (ids) => fork().find('Product', ids), freeze: false, ...options });
        itSharesNoUnsavedEdits('mikro-orm', instances);
        describeInstances(stack, 'mikro-orm', {
          read,
          write,
          stored,
          find: () => fork().find('Product', [7], { populate: ['reviews'] }),
        });

        it("keeps out an unsaved change that a request's identity map gives a batch function", async () => {
          const { products } = stack.recipe('mikro-orm', {}, 'instances');
          const em = fork();
          em.setFlushMode('commit');
          (await em.findOne('Product', 7)).name = 'Unsaved';
          const shared = { cache: products, by: 'id' };
          const DataLoader = stack.require('keyloader/dataloader');
          await new DataLoader(async ([id]) => [await em.findOne('Product', id)], { shared }).load(
            7,
          );
          expect(products.peek(...read).name).toBe('Lamp');
        });

        it('drops just the row of an entity that has been removed', async () => {
          await addDesk();
          const { products, errors } = stack.recipe('mikro-orm', {}, 'instances');
          await products.getMany('id', [7, 8]);
          const em = fork();
          const desk = await em.findOne('Product', 8);
          await em.remove(desk).flush();
          await products.invalidateEntity(desk);
          expect([await products.get('id', 8), products.peek(...read).name, errors]).toEqual([
            null,
            'Lamp',
            [],
          ]);
        });

        it('gives each instance an entity manager of its own, which loads its relations', async () => {
          const { products } = stack.recipe('mikro-orm', {}, 'instances');
          const both = [await products.get(...read), await products.get(...read)];
          const [mine, theirs] = both.map(
            (it) => stack.require('@mikro-orm/core').wrap(it, true).__em,
          );
          expect(mine === theirs).toBe(false);
          expect(await both[0].reviews.loadItems()).toHaveLength(1);
          expect(both[1].reviews.isInitialized()).toBe(false);
        });
        itHoldsInstances(instances, (product) => product.reviews.loadItems());

        it('gives a related row as its id, even if the same batch has loaded it', async () => {
          await addDesk();
          const [, desk] = await stack.recipe('mikro-orm').products.getMany('id', [7, 8]);
          expect(desk.successor).toBe(7);
        });

        it('raises no alarm once a reference of an instance is populated', async () => {
          await addDesk();
          const use = async (desk) => {
            await stack.require('@mikro-orm/core').wrap(desk).populate(['successor']);
            expect(desk.toJSON().successor.sku).toBe('lamp');
          };
          expect(await audited(instances(AUDITED), ['id', 8], use)).toEqual([]);
        });
      },
    );

    describeOrm(
      'sequelize',
      () => asPgGives,
      () => {
        const find = (id) => database('sequelize').Product.findAll({ where: { id } });
        const instances = (options) => stack.cache({ load: find, freeze: false, ...options });
        itSharesNoUnsavedEdits('sequelize', instances);
        describeInstances(stack, 'sequelize', { read, write, stored, find: () => find(7) });

        it('gives instances of any model, and plain results, from one cache with no keys', async () => {
          const { answers } = stack.require('./sequelize/answers.js');
          const { Product, Review } = database('sequelize');
          const load = async () => [
            [...(await find(7)), ...(await Review.unscoped().findAll()), { count: 1 }],
          ];
          const DataLoader = stack.require('keyloader/dataloader');
          const request = () =>
            new DataLoader(load, { shared: { cache: answers, by: 'all' } }).load(1);
          (await request())[0].price = '0';
          const [product, review, plain] = await request();
          expect([product instanceof Product, review instanceof Review, plain]).toEqual([
            true,
            true,
            { count: 1 },
          ]);
          await product.update({ name: 'Lantern' });
          expect([await stored(), answers.stats().loads]).toEqual([
            { name: 'Lantern', price: PRICE },
            1,
          ]);
        });
        itHoldsInstances(instances, (product) => product.getReviews());
      },
    );

    describeOrm(
      'typeorm',
      () => asPgGives,
      () => {
        const manager = () => database('typeorm').dataSource.manager;
        const find = (ids) => manager().findBy('Product', { id: stack.require('typeorm').In(ids) });
        const instances = (options) => stack.cache({ load: find, freeze: false, ...options });
        itSharesNoUnsavedEdits('typeorm', instances);
        describeInstances(stack, 'typeorm', { read, write, stored, find: () => find([7]) });

        it('saves beside a column that a transformer has made a Decimal', async () => {
          const { products, save } = stack.recipe('typeorm', {}, 'instances');
          await products.set(Object.assign((await find([7]))[0], { price: new Decimal('0.5') }));
          await save(Object.assign(await products.get(...read), { name: 'Lantern' }));
          expect(await stored()).toEqual({ name: 'Lantern', price: PRICE });
        });

        it("takes 'copy' for an entity with no lazy relation", async () => {
          const load = () => manager().find('Review');
          const { products: reviews } = stack.cache({ load, perRequest: 'copy' });
          (await reviews.get('id', 1)).id = 2;
          expect(await reviews.get('id', 1)).toStrictEqual((await load())[0]);
        });
        itHoldsInstances(instances, (product) => product.reviews);
      },
    );

    describeOrm('drizzle', () => ({ ...asPgGives, views: VIEWS }));
    describeOrm('kysely', () => asPgGives);
    describeOrm('knex', () => asPgGives);
  });

  describeFeed(stack);

  describe('mongoose', () => {
    const ID = '65f0a1b2c3d4e5f601234567';
    const read = ['_id', ID];
    const keys = { _id: { primary: true } };
    const mongo = () => stack.require('mongoose').mongo;
    const values = () => ({
      _id: new (mongo().ObjectId)(ID),
      price: new (mongo().Decimal128)(PRICE),
      views: VIEWS,
      thumbnail: new (mongo().Binary)(Buffer.from(BYTES)),
      related: [new (mongo().ObjectId)(ID)],
      serial: new (mongo().UUID)('0f8fad5b-d9cb-469f-a165-70867728950e'),
    });
    const lamp = () => ({
      ...values(),
      sku: 'lamp',
      name: 'Lamp',
      specs: SPECS,
      released: RELEASED,
      stock: { Oslo: 3 },
    });
    const change = (property) => ({
      [property]: {
        name: 'Lantern',
        price: new (mongo().Decimal128)('12345678901234567890.06'),
        views: VIEWS - 1n,
        specs: { ...SPECS, sizes: [1, { unit: 'mm' }] },
        thumbnail: new (mongo().Binary)(Buffer.from([0, 255, 17])),
        released: new Date(+RELEASED + 1),
      }[property],
    });

    describe('with no server', () => {
      let stored;
      beforeEach(() => {
        stored = lamp();
      });
      const write = (property) => Object.assign(stored, change(property));
      /** As the driver decodes a reply, which is what `lean()` gives. */
      const decoded = () =>
        mongo().BSON.deserialize(mongo().BSON.serialize(stored), { useBigInt64: true });
      const lean = (options) => stack.cache({ keys, load: () => [decoded()], ...options });
      const hydrated = () => [database('mongoose').Product.hydrate(decoded())];
      const documents = (options) =>
        stack.cache({ keys, load: hydrated, freeze: false, ...options });

      it('takes an ObjectId and its text as one key value', async () => {
        const { products } = lean();
        const row = await products.get('_id', values()._id);
        expect(products.peek(...read)).toBe(row);
        await products.invalidate('_id', values()._id);
        expect(products.peek(...read)).toBeUndefined();
      });

      it("carries BSON's values through Redis with the recipe's classes", async () => {
        const [, second] = await stack.throughTier(stack.recipe('mongoose').classes, lean, ...read);
        expect(second).toStrictEqual({ row: decoded(), errors: [], loads: 0 });
      });

      it('refuses documents', async () => {
        await expect(documents({ freeze: true }).products.get(...read)).rejects.toThrow(REFUSED);
      });

      itAudits('lean rows', lean, read, write);
      itAudits('documents', documents, read, write);
    });

    if (!hasMongod) console.warn("Skipped: Mongoose's recipe on a server. Put mongod on the PATH.");

    describe.skipIf(!hasMongod)('on MongoDB', () => {
      const collection = () => database('mongoose').Product.collection;
      const write = (property) => collection().updateOne({}, { $set: change(property) });
      let server;
      beforeAll(async () => {
        server = await startMongod();
        vi.stubEnv('MONGODB_URL', server.url);
        await database('mongoose').open();
      });
      beforeEach(async () => {
        await collection().deleteMany({});
        await collection().insertOne(lamp());
      });
      afterAll(async () => {
        await database('mongoose').close();
        await server?.stop();
      });

      itIsARecipe('mongoose', read, values, write);
      describeInstances(stack, 'mongoose', {
        read,
        write,
        find: () => find([ID]),
        async stored() {
          const { name, price } = await collection().findOne();
          return { name, price: String(price) };
        },
      });

      it('finds one row by an ObjectId and by its text in either case', async () => {
        const spellings = [ID.toUpperCase(), values()._id, ID];
        const rows = await stack.recipe('mongoose').products.getMany('_id', spellings);
        expect([...new Set(rows)]).toMatchObject([{ name: 'Lamp' }]);
      });

      const find = (ids) => database('mongoose').Product.find({ _id: ids });
      const documents = (options) => stack.cache({ keys, load: find, freeze: false, ...options });
      itAudits('documents', documents, read, write);

      it('raises no alarm once a document is populated', async () => {
        const use = async (product) =>
          expect((await product.populate('related')).related[0].sku).toBe('lamp');
        expect(await audited(documents(AUDITED), read, use)).toEqual([]);
      });
    });
  });
});
