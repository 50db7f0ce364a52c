import { createCache } from 'keyloader';
import { defaults } from '../defaults.js';
import { Product } from './database.js';

export const products = createCache({
  ...defaults,
  name: 'Product',
  keys: { id: { valueType: 'int' }, sku: true },
  load: {
    id: (ids: readonly number[]) => Product.findAll({ where: { id: ids } }),
    sku: (skus: readonly string[]) => Product.findAll({ where: { sku: skus } }),
  },
  perRequest: {
    toRow: (product: Product) => product.dataValues,
    fromRow: (row) => Product.build(row, { isNewRecord: false, raw: true }),
  },
});

export const save = (product: Product) => product.save();
