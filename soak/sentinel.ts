import { Redis } from 'ioredis';
import { redisTier } from 'keyloader/redis';
import { createSentinel } from 'redis';

/** A tier on the primary that a Sentinel names, through a client with its default settings. */
export async function connectBySentinel(url: string, kind: string) {
  const { hostname, port } = new URL(url);
  const sentinels = [{ host: hostname, port: Number(port) }];
  const client =
    kind === 'ioredis'
      ? new Redis({ name: 'main', sentinels })
      : createSentinel({ name: 'main', sentinelRootNodes: sentinels });
  // The soak causes these.
  client.on('error', () => {});
  if (!(client instanceof Redis)) await client.connect();
  const tier = redisTier({ client, prefix: 'soak', version: 1 });
  await tier.ready();
  return {
    tier,
    async close() {
      await tier.close();
      await (client instanceof Redis ? client.disconnect() : client.destroy());
    },
  };
}
