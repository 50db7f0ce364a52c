import { createCache } from 'keyloader';
import { isObjectIdOrHexString } from 'mongoose';
import { defaults } from '../defaults.js';
import { Product } from './database.js';

type Document = InstanceType<typeof Product>;

const AS_STORED = {
  depopulate: true,
  flattenMaps: true,
  minimize: false,
  getters: false,
  virtuals: false,
  transform: false,
} as const;

export const products = createCache({
  ...defaults,
  name: 'Product',
  keys: { _id: { primary: true, normalize: (id) => String(id).toLowerCase() }, sku: true },
  load: {
    _id: (ids: readonly string[]) =>
      Product.find({ _id: { $in: ids.filter(isObjectIdOrHexString) } }).exec(),
    sku: (skus: readonly string[]) => Product.find({ sku: { $in: skus } }).exec(),
  },
  perRequest: {
    toRow: (product: Document) => product.toObject(AS_STORED),
    fromRow: (row) => Product.hydrate(row),
  },
});

export const save = (product: Document) => product.save();
