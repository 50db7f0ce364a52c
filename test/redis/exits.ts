// A program for clients.test.ts, which must end by itself.
import { createCache } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { CLIENTS } from './clients.js';

async function use(connect, servers) {
  const { client, close } = await connect(servers);
  const newTier = () => redisTier({ client, prefix: 'app', version: 1 });
  // Closed at several stages of connecting.
  await newTier().close();
  for (const delay of [0, 2, 5, 20]) setTimeout(newTier().close, delay);

  const [unused, tier] = [newTier(), newTier()];
  const load = async (ids) => ids.map((id) => ({ id, word: 'read' }));
  const users = createCache({ name: 'User', keys: { id: true }, scope: 'global', load, tier });
  users.on('error', () => {});
  await Promise.all([unused.ready(), tier.ready()]);
  console.log((await users.get('id', 1)).word);
  close();
}

for (const servers of JSON.parse(process.argv[2])) {
  for (const connect of Object.values(CLIENTS)) use(connect, servers);
}
