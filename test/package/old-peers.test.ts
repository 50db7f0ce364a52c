import { describe, expect, it } from 'vitest';
import { useStack } from './stack.js';

// npm refuses a peer that is out of range, so each install is a test too.
describe.each([
  [14, ['graphql@14.7.0', 'graphql-tag@2.10.4', 'redis@3.1.2']],
  [15, ['graphql@15.11.0', 'apollo-server-core@3.13.0', 'ioredis@4.31.0', 'redis@4.7.1']],
])('beside graphql %i: %j', (major, packages) => {
  const project = useStack('old-peers', packages);

  it('the drop-in shares rows between requests', async () => {
    expect(JSON.parse(await project.node('drop-in.cjs'))).toEqual({ user: { id: '1' }, loads: 1 });
  });

  it.each(['keyloader/graphql', 'keyloader/apollo'])('%s says what it needs', async (name) => {
    const program = `import('${name}').catch((error) => console.log(error.code, error.message))`;
    expect(await project.node('-e', program)).toMatch(
      new RegExp(`^BAD_CONFIG .*graphql 16 or 17.*Apollo Server 4 or 5.* is graphql ${major}\\.`),
    );
  });

  it.each(packages.filter((name) => /redis@/.test(name)))('redisTier refuses %s', async (name) => {
    const client = name.startsWith('io')
      ? `new (require('ioredis'))({ lazyConnect: true })`
      : // Version 3 connects at once, so it gets a socket that leads nowhere.
        `require('redis').createClient({ path: 'none.sock' }).on('error', () => {})`;
    const program = `
      try { require('keyloader/redis').redisTier({ client: ${client}, prefix: 'app', version: 1 }); }
      catch (error) { console.log(error.code, error.message); }
      process.exit();`;
    expect(await project.node('-e', program)).toMatch(/^BAD_CONFIG redisTier needs ioredis 5 or 6/);
  });
});

describe('on Apollo Server 3, with graphql 16', () => {
  const project = useStack('old-peers', ['graphql@16.15.0', 'apollo-server-core@3.13.0']);

  it('the plugin says what it needs, and a schema from apply() is served', async () => {
    expect(JSON.parse(await project.node('apollo.cjs'))).toEqual({
      refusal: expect.stringContaining('keyloaderPlugin needs Apollo Server 4 or 5'),
      data: { user: { id: '1' } },
    });
  });
});
