import SchemaBuilder from '@pothos/core';
import DirectivesPlugin from '@pothos/plugin-directives';
import {
  defaultFieldResolver,
  GraphQLID,
  GraphQLInt,
  GraphQLObjectType,
  GraphQLSchema,
} from 'graphql';
import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it, vi } from 'vitest';
import { ask } from '../support/graphql.js';
import { TestSource, user } from '../support/source.js';

const STYLES = {
  'extensions alone': [{}, (directives) => ({ extensions: { directives } })],
  'the directives plugin': [{ plugins: [DirectivesPlugin] }, (directives) => ({ directives })],
  'the directives plugin, unordered': [
    { plugins: [DirectivesPlugin], directives: { useGraphQLToolsUnorderedDirectives: true } },
    (directives) => ({ directives }),
  ],
};

describe.each(Object.keys(STYLES))('Pothos with %s', (style) => {
  const [options, marked] = STYLES[style];

  function build(source, { keysInSchema }) {
    const builder = new SchemaBuilder(options);
    const key = (args) => (keysInSchema ? marked({ cacheKey: args }) : {});
    const User = builder.objectRef('User');
    User.implement({
      ...key([
        { fields: ['email'], ignoreCase: true },
        { fields: 'bossId', unique: false },
      ]),
      fields: (t) => ({
        id: t.exposeID('id', key({})),
        login: t.exposeString('login'),
        staff: t.field({
          type: [User],
          resolve: defaultFieldResolver,
          ...marked({ cacheLoad: { by: 'bossId', from: 'id' } }),
        }),
      }),
    });
    builder.queryType({
      fields: (t) => ({
        user: t.field({
          type: User,
          args: { id: t.arg.id(), email: t.arg.string() },
          resolve: defaultFieldResolver,
          ...marked({ cacheLoad: {} }),
        }),
      }),
    });
    builder.mutationType({
      fields: (t) => ({
        rename: t.field({
          type: User,
          resolve: () => source.put({ id: 2, login: 'bob' }),
          ...marked({ cacheInvalidate: {} }),
        }),
      }),
    });
    return builder.toSchema();
  }

  it.each([
    ['directives', undefined],
    ['code', { id: true, email: { ignoreCase: true }, bossId: { unique: false } }],
  ])('loads and invalidates, with the keys in %s', async (_where, keys) => {
    const source = new TestSource([user(1), user(2, { bossId: 1 })]);
    const cache = createSchemaCache({
      types: { User: { keys, scope: 'global', load: source.load } },
    });
    const schema = cache.apply(build(source, { keysInSchema: keys === undefined }), {
      guard: 'public',
    });
    const staff = async (by) =>
      (await ask(schema, `{ user(${by}) { staff { login } } }`)).data.user.staff;

    expect(await staff('email: "USER1@example.com"')).toEqual([{ login: 'user2' }]);
    expect(await staff('id: 1')).toEqual([{ login: 'user2' }]);
    expect(source.calls.map((call) => call.by)).toEqual(['email', 'bossId']);
    await ask(schema, 'mutation { rename { id } }');
    expect(await staff('id: 1')).toEqual([{ login: 'bob' }]);
  });
});

describe("graphql's own constructors", () => {
  function apply(directives) {
    const User = new GraphQLObjectType({
      name: 'User',
      extensions: { directives: [{ name: 'cacheOptions', args: { ttl: 0 } }] },
      fields: { id: { type: GraphQLID, extensions: { directives: [{ name: 'cacheKey' }] } } },
    });
    const fields = {
      user: { type: User, args: { id: { type: GraphQLID } }, extensions: { directives } },
    };
    const source = new TestSource([user(1)]);
    const cache = createSchemaCache({ types: { User: { scope: 'global', load: source.load } } });
    const query = new GraphQLObjectType({ name: 'Query', fields });
    return { source, schema: cache.apply(new GraphQLSchema({ query }), { guard: 'public' }) };
  }

  it('take directives as a list', async () => {
    const { schema, source } = apply([
      { name: 'other' },
      { name: 'cacheLoad', args: { arg: 'id' } },
    ]);
    for (const calls of [1, 2]) {
      expect(await ask(schema, '{ user(id: 1) { id } }')).toEqual({ data: { user: { id: '1' } } });
      expect(source.calls).toHaveLength(calls);
    }
  });

  it('take a key with no fields, an aggregate and an insert', async () => {
    const marked = (directives) => ({ extensions: { directives } });
    const source = new TestSource([user(1, { teamId: 1 })]);
    const User = new GraphQLObjectType({
      name: 'User',
      ...marked({
        cacheKey: [
          { name: 'all', fields: [] },
          { fields: 'teamId', unique: false, immutable: true },
        ],
        cacheOptions: { maxBytes: 10_000 },
      }),
      fields: { id: { type: GraphQLID, ...marked({ cacheKey: {} }) } },
    });
    const total = { type: GraphQLInt, ...marked({ cacheLoad: { type: 'User', by: 'total' } }) };
    const add = {
      type: User,
      resolve: () => source.put(user(2, { teamId: 1 })),
      ...marked({ cacheInvalidate: { insert: true } }),
    };
    const load = vi.fn(() => [source.rows.size]);
    const cache = createSchemaCache({
      types: { User: { scope: 'global', aggregates: { total: { per: 'all', load } } } },
    });
    const schema = cache.apply(
      new GraphQLSchema({
        query: new GraphQLObjectType({ name: 'Query', fields: { total } }),
        mutation: new GraphQLObjectType({ name: 'Mutation', fields: { add } }),
      }),
      { guard: 'public' },
    );
    const read = async () => (await ask(schema, '{ total }')).data.total;
    expect([await read(), await read()]).toEqual([1, 1]);
    await ask(schema, 'mutation { add { id } }');
    expect([await read(), load.mock.calls.length]).toEqual([2, 2]);
    expect(cache.stats().User.bytes).toBeGreaterThan(0);
  });

  it('have what SDL would refuse refused too', () => {
    expect(() => apply({ cacheLoad: { form: 'id' } })).toThrow(/Query.user: .*Did you mean "from"/);
    expect(() => apply({ cacheLoad: [{}, { arg: 'id' }] })).toThrow(/Query.user: .*given twice/);
  });
});
