import { InMemoryLRUCache, type KeyValueCache } from '@apollo/utils.keyvaluecache';
import * as ioredis5 from 'ioredis';
import * as ioredis6 from 'ioredis-6';
import { createCache, keyValueTier } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import Keyv from 'keyv';
import * as redis6 from 'redis';
import * as redis5 from 'redis-5';

const names = { prefix: 'app', version: 'build-41' };

redisTier({ ...names, client: new ioredis5.Redis() });
redisTier({ ...names, client: new ioredis6.Redis() });
redisTier({ ...names, client: new ioredis5.Cluster([]) });
redisTier({ ...names, client: new ioredis6.Cluster([]) });
redisTier({ ...names, client: redis5.createClient() });
redisTier({ ...names, client: redis5.createClient({ RESP: 3 }) });
redisTier({ ...names, client: redis6.createClient() });
redisTier({ ...names, client: redis5.createCluster({ rootNodes: [] }) });
redisTier({ ...names, client: new ioredis5.Redis({ sentinels: [], name: 'main' }) });
redisTier({ ...names, client: redis5.createSentinel({ name: 'main', sentinelRootNodes: [] }) });
redisTier({ ...names, client: redis6.createSentinel({ name: 'main', sentinelRootNodes: [] }) });
const tier = redisTier({ ...names, client: redis6.createCluster({ rootNodes: [] }) });

// @ts-expect-error The promise of a client is none.
redisTier({ ...names, client: redis6.createClient().connect() });
// @ts-expect-error A pool cannot subscribe.
redisTier({ ...names, client: redis6.createClientPool() });

const apollo: KeyValueCache = new InMemoryLRUCache();
keyValueTier(apollo, names);
keyValueTier(new Keyv(), names);
keyValueTier(new Keyv<string>(), names);
keyValueTier(new Map<string, string>(), {
  ...names,
  codec: {
    encode: (row: { id: number }) => Uint8Array.of(row.id),
    decode: ([id]) => ({ id: id ?? 0 }),
  },
});

createCache({ name: 'User', keys: { id: true }, scope: 'global', tier });
// @ts-expect-error A client is not a tier.
createCache({ name: 'User', keys: { id: true }, scope: 'global', tier: new ioredis5.Redis() });

// @ts-expect-error A tier needs a prefix.
redisTier({ client: new ioredis5.Redis(), version: 1 });
// @ts-expect-error A tier needs a version.
keyValueTier(apollo, { prefix: 'app' });
// @ts-expect-error So its options cannot be left out.
keyValueTier(apollo);
