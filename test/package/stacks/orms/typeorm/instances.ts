import { isDeepStrictEqual } from 'node:util';
import { createCache } from 'keyloader';
import { In } from 'typeorm';
import { defaults } from '../defaults.js';
import { dataSource, Product } from './database.js';

const loaded = new WeakMap<Product, Record<string, unknown>>();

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
      loaded.set(product, structuredClone(row));
      return product;
    },
  },
});

export async function save(product: Product) {
  const now: Record<string, unknown> = structuredClone({ ...product });
  const changes = Object.entries(product).filter(
    ([name]) => !isDeepStrictEqual(now[name], loaded.get(product)?.[name]),
  );
  await dataSource.manager.save(Product, { ...Object.fromEntries(changes), id: product.id });
  loaded.set(product, now);
}
