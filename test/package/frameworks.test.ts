import { beforeAll, describe, expect, it } from 'vitest';
import { useStack } from './stack.js';

const GRAPHQL = ['graphql@16.15.0', 'graphql-tag@2.12.7'];

describe('NestJS', () => {
  const project = useStack('nest', [
    ...GRAPHQL,
    '@apollo/server@5.5.4',
    '@as-integrations/express5@1.1.2',
    '@nestjs/apollo@13.4.5',
    '@nestjs/common@11.2.14',
    '@nestjs/core@11.2.14',
    '@nestjs/graphql@13.4.5',
    '@nestjs/platform-express@11.2.14',
    '@types/node@20.19.43',
    'reflect-metadata@0.2.2',
    'rxjs@7.8.2',
    'typescript@5.9.3',
  ]);
  beforeAll(() => project.node('node_modules/typescript/bin/tsc'));
  const run = async (way) => JSON.parse(await project.node('dist/main.js', way));
  const ada = (mentor) => ({ user: { name: 'ada', mentor: { name: mentor } } });

  it.each(['code-first', 'schema-first'])(
    'runs global guards and interceptors, on hits too, in the %s recipe',
    async (way) => {
      expect(await run(way)).toEqual({
        cold: ada('bob'),
        warm: ada('bob'),
        anonymous: 'Forbidden resource',
        banned: 'Forbidden resource',
        renamed: { rename: { name: 'rob' } },
        after: ada('rob'),
        loads: [['1'], ['2'], ['2']],
        intercepted: ['user: ada', 'user: ada', 'rename: rob', 'user: ada'],
        atStart: [],
        warnings: [],
      });
    },
  );

  it.each([
    ['plugin', 'keyloaderPlugin(cache'],
    ['transformSchema', 'cache.apply(schema'],
  ])('does not start with no guard, through %s', async (way, call) => {
    const { refusal } = await run(way);
    expect(refusal).toContain('Query.user: guard is required');
    expect(refusal).toContain(`${call}, { guard: 'public' })`);
  });
});

describe('with Mercurius and Pothos', () => {
  const project = useStack('servers', [
    ...GRAPHQL,
    '@envelop/core@5.6.1',
    '@envelop/on-resolve@7.2.1',
    '@graphql-tools/schema@10.1.5',
    '@mercuriusjs/federation@5.1.1',
    '@pothos/core@4.15.1',
    '@pothos/plugin-relay@4.8.1',
    'fastify@5.12.10',
    'graphql-middleware@6.1.35',
    'graphql-shield@7.6.5',
    'mercurius@16.10.1',
  ]);
  const seen = {};
  beforeAll(async () => {
    for (const program of ['mercurius.mjs', 'pothos.mjs']) {
      Object.assign(seen, JSON.parse(await project.node(program)));
    }
  });

  describe.each([0, 1])('Mercurius with jit: %i', (jit) => {
    const fresh = { names: ['ada', 'a', 'b', 'c'], invalidations: 3, loads: 4, warnings: [] };

    it.each(['schemaTransforms', 'afterPlugins', 'shield', 'envelop'])(
      'invalidates once for each write, and warns of nothing: %s',
      (name) => expect(seen[`${name} ${jit}`]).toEqual(fresh),
    );

    it('refuses a schema whose resolvers are yet to be set', () => {
      expect(seen[`resolvers ${jit}`].refusal).toMatch(/Mutation\.rename: .*Set all resolvers/);
    });
  });

  it.each([
    ['none', 'ada'],
    ['before', 'bob'],
    ['after', 'bob'],
  ])('a Mercurius subgraph reads the cache, with its own reference resolver: %s', (way, name) => {
    const data = { _entities: [{ name }] };
    expect(seen[`references ${way}`]).toEqual({ data, invalidations: 0, loads: 1, warnings: [] });
  });

  it.each(['copied', 'unbranded'])('relay nodes that are %s are batched and cached', (name) => {
    const response = { data: { nodes: [{ name: 'ada' }, { name: 'bob' }, null] } };
    const loads = [['1', '2', '9'], ['9']];
    expect(seen[name]).toEqual({ cold: response, warm: response, loads });
  });

  it('a shared row as a relay node fails as the manual says', () => {
    expect(seen.shared.cold.errors[0].message).toBe(
      'Cannot define property Symbol(Pothos.typeBrandKey), object is not extensible',
    );
  });
});
