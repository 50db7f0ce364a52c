// One server process of processes.test.ts. Its database is in the parent, so calls take real time.
import { createCache } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { CLIENTS } from './clients.js';

const [kind, port] = process.argv.slice(2);
const queries = new Map();
let lastQuery = 0;

function load(values, { by }) {
  return new Promise((resolve) => {
    queries.set(++lastQuery, resolve);
    process.send({ query: lastQuery, by, values });
  });
}

async function main() {
  const { client, close } = await CLIENTS[kind]([{ host: '127.0.0.1', port: Number(port) }]);
  const tier = redisTier({ client, prefix: 'app', version: 1, heartbeat: '100ms' });
  const keys = { id: true, login: true, team: { unique: false } };
  const options = { name: 'User', keys, scope: 'global', ttl: '1h', missingTtl: '1h', load, tier };
  const users = createCache(options);
  users.on('error', () => {});

  const commands = {
    get: (by, value) => users.get(by, value),
    invalidateEntity: (row) => users.invalidateEntity(row),
    invalidate: (by, value) => users.invalidate(by, value),
    stats: () => users.stats(),
    async close() {
      await users.close();
      await tier.close();
      close();
    },
  };
  process.on('message', async ({ query, rows, call, command, args }) => {
    if (query !== undefined) {
      queries.get(query)(rows);
      queries.delete(query);
      return;
    }
    try {
      process.send({ call, result: await commands[command](...args) });
    } catch (error) {
      process.send({ call, code: error.code ?? String(error) });
    }
  });
  await tier.ready();
  process.send({ started: true });
}

main();
