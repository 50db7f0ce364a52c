import { ApolloGateway, IntrospectAndCompose } from '@apollo/gateway';
import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { execute, parse } from 'graphql';
import { keyloaderPlugin } from 'keyloader/apollo';
import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { BLOG_TYPES, blogCache, errorsOf, schemaOf } from '../support/graphql.js';
import { APOLLO, post, standalone } from '../support/graphql-servers.js';
import { TestSource, user } from '../support/source.js';

/** A `gateway` that executes its own schema, which is how Apollo users reload one. */
function reloadable(first) {
  let announce = (_update) => {};
  const replace = (apiSchema) => announce({ apiSchema, coreSupergraphSdl: '' });
  const executor = ({ schema, document, request, context }) =>
    execute({ schema, document, variableValues: request.variables, contextValue: context });
  const gateway = {
    onSchemaLoadOrUpdate(listener) {
      announce = listener;
      return () => {};
    },
    async load() {
      replace(first);
      return { executor };
    },
    async stop() {},
  };
  return { gateway, replace };
}

describe.each(Object.entries(APOLLO))('under %s', (_version, Server) => {
  function create(gateway, cache, plugins = []) {
    const logged = [];
    const logger = { debug() {}, info() {}, warn() {}, error: (line) => logged.push(String(line)) };
    const server = new Server({
      gateway,
      logger,
      plugins: [keyloaderPlugin(cache, { guard: 'public' }), ...plugins],
    });
    return { server, logged };
  }

  describe('a replaced schema', () => {
    const RENAME = `type Renamed { user: User } type Pong { ok: Boolean }
      type Mutation { rename: User @cacheInvalidate, plain: User, wrapped: Renamed, ping: Pong }`;

    async function serve() {
      const parts = blogCache();
      const rename = vi.fn(() => parts.users.put({ id: 1, login: 'ada' }));
      const Mutation = {
        rename,
        plain: rename,
        wrapped: () => ({ user: rename() }),
        ping: () => ({ ok: true }),
      };
      const build = (sdl = '') => schemaOf(BLOG_TYPES + RENAME + sdl, { Mutation });
      const { gateway, replace } = reloadable(build());
      const { server, logged } = create(gateway, parts.cache);
      const url = await standalone(server);
      return { ...parts, rename, build, replace, logged, send: (query) => post(url, query) };
    }

    it.each([
      ['plain', (schema) => schema],
      ['already applied', (schema, cache) => cache.apply(schema, { guard: 'public' })],
    ])('that is %s reads and invalidates the same cache', async (_name, prepare) => {
      const { send, build, replace, cache, users, logged } = await serve();
      await send('{ user(id: 1) { login } }');
      replace(prepare(build('extend type Query { member(id: ID!): User @cacheLoad }'), cache));
      expect((await send('{ member(id: 1) { login } }')).data.member.login).toBe('user1');
      expect(users.calls).toHaveLength(1);
      await send('mutation { rename { id } }');
      expect((await send('{ member(id: 1) { login } }')).data.member.login).toBe('ada');
      expect(logged).toEqual([]);
    });

    it.each([
      ['extend type Query { f(x: ID): User @cacheLoad }', /Query.f: @cacheLoad finds no key/],
      ['extend type User @cacheOptions(ttl: "1s")', /User: its cache is already in use/],
    ])('with %s is logged, and fails its fields until it is mended', async (sdl, mistake) => {
      const { send, build, replace, logged, rename } = await serve();
      replace(build(sdl));
      expect(logged).toContainEqual(expect.stringMatching(mistake));
      for (const source of [
        '{ user(id: 1) { id } }',
        'mutation { rename { id } }',
        'mutation { plain { id } }',
        'mutation { wrapped { __typename } }',
      ]) {
        expect(errorsOf(await send(source))).toEqual([
          expect.stringMatching(/could not be applied to the server's new schema/),
        ]);
      }
      expect(rename).not.toHaveBeenCalled();
      expect(await send('mutation { ping { ok } }')).toEqual({ data: { ping: { ok: true } } });
      replace(build());
      expect(await send('{ user(id: 1) { id } }')).toEqual({ data: { user: { id: '1' } } });
    });
  });

  describe('@apollo/gateway', () => {
    /** A gateway over one subgraph. Its schema lacks `Query.you` until `update` is called. */
    async function federated() {
      const url = await standalone(
        new ApolloServer({
          schema: buildSubgraphSchema({
            typeDefs: parse('type User { id: ID! } type Query { me: User, you: User }'),
            resolvers: { Query: { me: () => ({ id: 1 }), you: () => ({ id: 2 }) } },
          }),
          plugins: [ApolloServerPluginInlineTraceDisabled()],
        }),
      );
      const composer = new IntrospectAndCompose({ subgraphs: [{ name: 'users', url }] });
      let update = () => {};
      const gateway = new ApolloGateway({
        async supergraphSdl(hooks) {
          const { supergraphSdl, cleanup } = await composer.initialize(hooks);
          update = () => hooks.update(supergraphSdl);
          return { supergraphSdl: supergraphSdl.replace(/you: User.*/, ''), cleanup };
        },
      });
      return { gateway, update: () => update() };
    }

    const cacheOf = (User) => createSchemaCache({ defaults: { scope: 'global' }, types: { User } });

    it('fails the start with the reason, for a type whose keys are in a subgraph', async () => {
      const { gateway } = await federated();
      onTestFinished(() => gateway.stop());
      await expect(create(gateway, cacheOf({ load: () => [] })).server.start()).rejects.toThrow(
        /is a federation gateway.*Put the plugin in each subgraph/,
      );
    });

    it('warns once, and keeps the loaders of types in code across updates', async () => {
      const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
      onTestFinished(() => warn.mockRestore());
      const { gateway, update } = await federated();
      const users = new TestSource([user(1)]);
      const seen = [];
      const reader = {
        requestDidStart: async () => ({
          async didResolveOperation({ contextValue }) {
            seen.push((await contextValue.keyloader.User.id.load(1)).login);
          },
        }),
      };
      const cache = cacheOf({ keys: { id: true }, load: users.load });
      const { server, logged } = create(gateway, cache, [reader]);
      const url = await standalone(server);
      expect(await post(url, '{ me { id } }')).toEqual({ data: { me: { id: '1' } } });
      expect((await post(url, '{ you { id } }')).data).toBeUndefined();
      update();
      expect(await post(url, '{ you { id } }')).toEqual({ data: { you: { id: '2' } } });
      expect([seen, users.calls.length, logged]).toEqual([['user1', 'user1'], 1, []]);
      expect(warn.mock.calls.filter(([, type]) => type === 'KeyloaderWarning')).toEqual([
        [expect.stringMatching(/gateway, which runs no resolvers/), 'KeyloaderWarning'],
      ]);
    });
  });
});
