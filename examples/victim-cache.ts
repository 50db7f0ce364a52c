// Keeps the rows that a small cache evicts in a second store, which loads try before the source.
import assert from 'node:assert/strict';
import { createCache, IndexedStore } from 'keyloader';

interface Product {
  id: number;
  price: number;
}

const prices = new Map([1, 2, 3].map((id) => [id, id * 100]));
const queried: number[] = [];

// A row that comes back starts a new ttl in the cache, so this one should be short.
const victims = new IndexedStore<Product>({ keys: { id: true }, maxEntries: 1000, ttl: '30s' });

function loadProduct(id: number): Product | null {
  const victim = victims.get('id', id);
  if (victim) return victim;
  queried.push(id);
  const price = prices.get(id);
  return price === undefined ? null : { id, price };
}

const products = createCache({
  name: 'Product',
  keys: { id: true },
  scope: 'global',
  maxEntries: 2,
  eviction: 'lru',
  load: (ids: readonly number[]) => ids.map(loadProduct),
});

products.on('change', ({ cause, before, after }) => {
  const row = after ?? before;
  if (row === undefined) return;
  // A row is in one store at a time: it leaves this one when it is loaded, set or invalidated.
  if (cause === 'evict') victims.set(row);
  else victims.delete('id', row.id);
});

/** There is no event for a row that the cache does not hold, so the second store is told here. */
function invalidate(id: number): Promise<void> {
  victims.delete('id', id);
  return products.invalidate('id', id);
}

async function main(): Promise<void> {
  for (const id of [1, 2, 3, 1]) await products.get('id', id);
  assert.deepEqual(queried, [1, 2, 3], 'product 1 came back from the second store');

  assert.ok(victims.has('id', 2));
  for (const id of [1, 2]) {
    prices.set(id, 99);
    await invalidate(id);
    assert.equal((await products.get('id', id))?.price, 99);
  }
  const { misses } = products.stats();
  console.log(`${misses} reads missed the cache, and ${queried.length} reached the source.`);
}

void main();
