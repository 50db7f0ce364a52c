// Fills caches that have no maxBytes with several times the heap's limit, and prints what they hold.
import { createCache } from 'keyloader';

const text = (seed, length) => JSON.parse(`"${String(seed).padEnd(length, 'ж')}"`);
const cacheOf = (options) =>
  createCache({
    name: 'Shop',
    scope: 'global',
    keys: { id: true, all: { fields: [] } },
    maxEntries: Infinity,
    load: { id: (ids) => ids.map((id) => ({ id, about: text(id, 20_000) })), all: () => [[]] },
    aggregates: { report: { per: 'all', load: (_, { filter }) => [[text(filter.n, 20_000)]] } },
    ...options,
  });

const READS = {
  rows: (cache, n) => cache.get('id', n),
  aggregates: (cache, n) => cache.get('report', [], { filter: { n } }),
  searches: (cache, n) => cache.get('all', [], { filter: { search: text(n, 20_000) } }),
};

async function main(kind) {
  const [small, ownBound] = [cacheOf({}), cacheOf({ maxBytes: 500_000 })];
  for (const cache of [small, ownBound]) await cache.getMany('id', [1, 2, 3]);
  const flooded = Array.from({ length: 8 }, () => cacheOf({}));
  for (let n = 0; n < 6000; n++) await READS[kind](flooded[n % 8], n);
  const bytes = [small, ...flooded].reduce((sum, cache) => sum + cache.stats().bytes, 0);
  console.log(
    JSON.stringify({
      megabytes: bytes / 2 ** 20,
      spared: [small.stats().size, ownBound.stats().size],
    }),
  );
}

void main(process.argv[2]);
