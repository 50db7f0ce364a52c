// Leaves a cache open with entries, a queued refresh and a hung one. The process must still end.
import { createCache } from 'keyloader';

let time = 0;
const users = createCache({
  name: 'User',
  scope: 'global',
  keys: { id: true },
  ttl: '2h',
  loadTimeout: '1h',
  refresh: { after: [1, 1], batchSize: 2, batchWait: '1h' },
  now: () => time,
  load: (ids, { reason }) =>
    reason === 'miss' ? ids.map((id) => ({ id })) : new Promise(() => {}),
});

async function main() {
  await users.getMany('id', [1, 2, 3]);
  time = 10;
  await users.getMany('id', [1, 2, 3]);
  await new Promise(setImmediate);
  const { loads, refreshes, size } = users.stats();
  console.log(JSON.stringify({ loads, refreshes, size }));
}

main();
