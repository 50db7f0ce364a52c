import { createCache } from 'keyloader';
import { defaults } from '../defaults.js';
import { prisma } from './database.js';
import { Prisma } from './generated/client.js';

const find = (where: Prisma.ProductWhereInput) => prisma.product.findMany({ where });

export const products = createCache({
  ...defaults,
  name: 'Product',
  keys: { id: { valueType: 'int' }, sku: true },
  load: {
    id: (ids: readonly number[]) => find({ id: { in: [...ids] } }),
    sku: (skus: readonly string[]) => find({ sku: { in: [...skus] } }),
  },
});

export async function rename(id: number, name: string) {
  const product = await prisma.product.update({ where: { id }, data: { name } });
  await products.invalidateEntity(product);
}

export const classes = { Decimal: Prisma.Decimal };
