import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, onTestFinished, vi } from 'vitest';
import { output, tool } from '../support/command.js';
import { Daemon, Folder, folderWith } from '../support/daemon.js';
import { freePort, startRedis } from '../support/redis.js';
import { useStack } from './stack.js';

const PACKAGES = [
  '@mikro-orm/core@6.6.17',
  '@mikro-orm/postgresql@6.6.17',
  '@opentelemetry/api@1.9.1',
  '@opentelemetry/context-async-hooks@2.12.1',
  '@opentelemetry/instrumentation-pg@0.76.0',
  '@opentelemetry/sdk-trace-base@2.12.2',
  '@prisma/adapter-pg@7.10.1',
  '@prisma/client@7.10.1',
  '@types/node@20.19.43',
  '@types/pg@8.23.1',
  'drizzle-orm@0.45.4',
  'graphql@16.15.0',
  'ioredis@5.11.1',
  'knex@3.3.0',
  'kysely@0.28.21',
  'mongoose@9.13.6',
  'old-pg@npm:pg@8.7.3',
  'pg@8.23.1',
  'pg-cursor@2.22.1',
  'pg-query-stream@4.17.1',
  'prisma@7.10.1',
  'sequelize@6.37.8',
  'typeorm@1.1.4',
];

/**
 * Prisma's install script and its commands download the engine for migrations, unless they are
 * given a path for it. Generating a client never runs that engine.
 */
const PRISMA_OFFLINE = { PRISMA_SCHEMA_ENGINE_BINARY: '/usr/bin/false', CHECKPOINT_DISABLE: '1' };

const UNSET = { tier: undefined, feed: undefined, audit: undefined };

/** The recipes, installed, type-checked and compiled, and the means to run them. */
export function useOrms() {
  const project = useStack('orms', ['--ignore-scripts', ...PACKAGES]);
  let require;
  let server;
  let client;
  let warnings;

  beforeAll(async () => {
    const options = { cwd: project.folder, env: PRISMA_OFFLINE, timeout: 420_000 };
    const prisma = join(project.folder, 'node_modules/.bin/prisma');
    for (const folder of ['prisma', 'library'])
      await output(prisma, ['generate', '--schema', `${folder}/schema.prisma`], options);
    await output(tool('tsc'), ['-p', '.'], options);
    require = createRequire(join(project.folder, 'out/defaults.js'));
    server = await startRedis();
    client = new (require('ioredis').Redis)(server.url);
  });
  afterAll(async () => {
    client?.disconnect();
    await server?.stop();
  });
  beforeEach(() => {
    warnings = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  });
  afterEach(() => warnings.mockRestore());

  function watched(products) {
    const errors = [];
    products.on('error', (error) => errors.push(error.message));
    onTestFinished(() => products.close());
    return { products, errors };
  }

  return {
    require: (name) => require(name),
    node: (...args) => project.node(...args),

    warnings: () =>
      warnings.mock.calls.filter(([, type]) => type === 'KeyloaderWarning').map(([text]) => text),

    /** The recipe as a process that has just started has it, with these options added. */
    recipe(folder, options = {}, file = 'recipe') {
      const path = require.resolve(`./${folder}/${file}.js`);
      delete require.cache[path];
      Object.assign(require('./defaults.js').defaults, UNSET, options);
      const recipe = require(path);
      return { ...recipe, ...watched(recipe.products) };
    },

    /** A cache that does not follow the recipe. */
    cache(options) {
      const keys = { id: { valueType: 'int' } };
      const { createCache } = require('keyloader');
      return watched(createCache({ name: 'Product', scope: 'global', keys, ...options }));
    },

    /** Lets one process that `start` makes read a row, and then another, with Redis between them. */
    async throughTier(classes, start, ...read) {
      const prefix = randomUUID();
      const run = async () => {
        const { redisTier } = require('keyloader/redis');
        const tier = redisTier({ client, prefix, version: 1, classes, timeout: '30s' });
        const { products, errors } = start({ tier });
        await tier.ready();
        const row = await products.get(...read);
        const { loads } = products.stats();
        await tier.close();
        return { row, errors, loads };
      };
      return [await run(), await run()];
    },
  };
}

const mongodFolder = folderWith(['mongod'], []);
export const hasMongod = mongodFolder !== undefined;

/** Starts an empty MongoDB on a free loopback port. */
export async function startMongod() {
  const folder = new Folder('keyloader-mongod-');
  const port = await freePort();
  const args = `--dbpath . --bind_ip 127.0.0.1 --port ${port} --nounixsocket`.split(' ');
  const daemon = new Daemon(join(mongodFolder, 'mongod'), args, folder, 'SIGKILL');
  return {
    // The driver waits for the server to listen.
    url: `mongodb://127.0.0.1:${port}/shop`,
    async stop() {
      await daemon.end();
      folder.remove();
    },
  };
}
