// Sends distinct things of one kind through a small cache while a load hangs, and prints the heap's growth.
import { createCache } from 'keyloader';

const [kind, count] = [process.argv[2], Number(process.argv[3])];
const HUNG = 'hung';

const users = createCache({
  name: 'User',
  scope: (context) => context ?? 'all',
  keys: { id: true, team: { unique: false } },
  maxEntries: 1000,
  missingTtl: '1h',
  ttl: '1h',
  loadTimeout: '1h',
  load: (values, { by }) => {
    if (values[0] === HUNG) return new Promise(() => {});
    return by === 'team' || kind === 'missing keys' ? [] : values.map((id) => ({ id, team: id }));
  },
});

const use = {
  ids: (n) => users.get('id', `user-${n}`),
  'missing keys': (n) => users.get('id', `user-${n}`),
  'argument sets': (n) => users.get('id', 1, { args: { n } }),
  scopes: (n) => users.get('id', 1, { context: n }),
  filters: (n) => users.get('team', 1, { filter: { n }, context: n }),
  invalidations: (n) => users.invalidate('id', `user-${n}`),
}[kind];

async function heapAfter(from, to) {
  for (let start = from; start < to; start += 500) {
    await Promise.all(Array.from({ length: 500 }, (_, at) => use(start + at)));
  }
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function main() {
  const hung = users.get('id', HUNG).catch((error) => error.code);
  await new Promise(setImmediate);
  const warm = await heapAfter(0, 40_000);
  const growth = (await heapAfter(40_000, 40_000 + count)) - warm;
  const { size } = users.stats();
  await users.close();
  console.log(JSON.stringify({ growth, size, hung: await hung }));
}

main();
