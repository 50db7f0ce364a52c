import { createCache } from 'keyloader';
import { defaults } from '../defaults.js';
import { orm, Product } from './database.js';

export const products = createCache({
  ...defaults,
  name: 'Product',
  keys: { id: { valueType: 'int' }, sku: true },
  load: {
    id: (ids: readonly number[]) => orm.em.fork().find(Product, { id: { $in: ids } }),
    sku: (skus: readonly string[]) => orm.em.fork().find(Product, { sku: { $in: skus } }),
  },
  perRequest: {
    toRow(product: Product) {
      const row = orm.em.fork().getUnitOfWork().getOriginalEntityData(product);
      return row ? { ...row, specs: JSON.parse(row.specs as string) } : { id: product.id };
    },
    fromRow: (row) => orm.em.fork().merge(Product, row, { convertCustomTypes: true }),
  },
});

export const save = (product: Product, em = orm.em.fork()) => em.persist(product).flush();
