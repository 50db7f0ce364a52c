import { inspect } from 'node:util';
import { createCache } from 'keyloader';
import { In } from 'typeorm';
import { defaults } from '../defaults.js';
import { dataSource, Product } from './database.js';

const IN_FULL = { depth: null, maxArrayLength: null, maxStringLength: null, customInspect: false };
const textsOf = (row: object) =>
  new Map(Object.entries(row).map(([name, value]) => [name, inspect(value, IN_FULL)]));
const loaded = new WeakMap<Product, Map<string, string>>();

export const products = createCache({
  ...defaults,
  name: 'Product',
  keys: { id: { valueType: 'int' }, sku: true },
  load: {
    id: (ids: readonly number[]) => dataSource.manager.findBy(Product, { id: In(ids) }),
    sku: (skus: readonly string[]) => dataSource.manager.findBy(Product, { sku: In(skus) }),
  },
  perRequest: {
    toRow: (product: Product) => ({ ...product }),
    fromRow(row) {
      const product = Object.assign(new Product(), row);
      loaded.set(product, textsOf(row));
      return product;
    },
  },
});

export async function save(product: Product) {
  const now = textsOf(product);
  const changes = Object.entries(product).filter(
    ([name]) => now.get(name) !== loaded.get(product)?.get(name),
  );
  await dataSource.manager.save(Product, { ...Object.fromEntries(changes), id: product.id });
  loaded.set(product, now);
}
