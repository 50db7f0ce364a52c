import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it } from 'vitest';
import { warnings } from '../postgres/polls.js';
import { settle } from '../support/async.js';
import { ask, schemaOf } from '../support/graphql.js';
import { range } from '../support/source.js';

const ROW = { id: 1, orgId: 1, handle: 'a' };
const many = (parent, count = 200) => range(1, count).map(() => structuredClone(parent));

/** `serve` answers one request with these parents, and gives the warnings so far. */
function app(field, selection = '{ __typename }') {
  const said = warnings();
  const each = (answer) => ({ per: 'orgId', load: (values) => values.map(() => answer) });
  const cache = createSchemaCache({
    types: {
      User: {
        scope: 'global',
        load: () => [{ ...ROW }],
        aggregates: { count: each(1) },
        connections: { page: each({ nodes: [] }) },
      },
    },
  });
  const sdl = `
    type User @cacheKey(name: "seat", fields: ["orgId", "handle"])
      @cacheKey(fields: ["orgId"], unique: false) { id: ID! @cacheKey }
    type Page { nodes: [User] }
    type Thing { it: ${field} }
    type Query { things: [Thing] }`;
  const schema = cache.apply(
    schemaOf(sdl, { Query: { things: (_parent, _args, { parents }) => parents } }),
    { guard: 'public' },
  );
  async function serve(parents) {
    const { errors } = await ask(schema, `{ things { it ${selection} } }`, {}, { parents });
    expect(errors).toBeUndefined();
    await settle();
    return said;
  }
  return { cache, serve };
}

const OWNER = 'User @cacheLoad(from: "ownerId")';

describe.each([
  ['one property', OWNER, 'ownerId', {}, { ownerId: 1 }],
  ['a dotted path', 'User @cacheLoad(from: "by.id")', 'by.id', { by: {} }, { by: { id: 1 } }],
  ['the start of a path', 'User @cacheLoad(from: "by.id")', 'by.id', {}, { by: { id: 1 } }],
  ['a part', 'User @cacheLoad(by: "seat", from: ["orgId", "handle"])', 'handle', { orgId: 1 }, ROW],
  ['a list of values', '[User] @cacheLoad(from: "ids")', 'ids', {}, { ids: [] }],
  ['a list', '[User] @cacheLoad(by: "orgId", from: "orgId")', 'orgId', {}, ROW],
  ['a connection', 'Page @cacheLoad(by: "page", from: "orgId")', 'orgId', {}, ROW],
  ['an aggregate', 'Int @cacheLoad(type: "User", by: "count", from: "orgId")', 'orgId', {}, ROW],
])('a from that names %s', (_, field, path, lacking, having) => {
  const selection = field.startsWith('Int') ? '' : undefined;

  it('is reported once if no parent has it', async () => {
    const { serve } = app(field, selection);
    await serve(many(lacking));
    expect(await serve(many(lacking))).toEqual([
      expect.stringMatching(new RegExp(`^Thing.it: .* no parent so far has had "${path}"`)),
    ]);
  });

  it('is not reported if only the last parent of a list has it', async () => {
    const { serve } = app(field, selection);
    await serve([...many(lacking), having]);
    expect(await serve(many(lacking))).toEqual([]);
  });
});

describe('parents that lack the property', () => {
  it('add up over requests', async () => {
    const { serve } = app(OWNER);
    expect(await serve(many({}, 99))).toEqual([]);
    expect(await serve([{}])).toHaveLength(1);
  });

  it('count once each, until they have been read very often', async () => {
    const { serve } = app(OWNER);
    const popular = {};
    expect(await serve(Array(999).fill(popular))).toEqual([]);
    expect(await serve([popular])).toHaveLength(1);
  });

  it('are excused by one whose row was a hit', async () => {
    const { serve, cache } = app(OWNER);
    await cache.type('User').get('id', 1);
    await settle();
    expect(await serve([{ ownerId: 1 }, ...many({})])).toEqual([]);
  });

  it.each([null, undefined])('are excused by one in which it is %s', async (ownerId) => {
    expect(await app(OWNER).serve([{ ownerId }, ...many({})])).toEqual([]);
  });

  it('are excused although they have a near name', async () => {
    expect(await app(OWNER).serve([{ ownerIds: [] }, { ownerId: 1 }])).toEqual([]);
  });

  it('may each lack another part of a composite', async () => {
    const { serve } = app('User @cacheLoad(by: "seat", from: ["orgId", "handle"])');
    expect(await serve([...many({ orgId: 1 }), ...many({ handle: 'a' })])).toEqual([]);
  });

  it('are neither blamed nor excused by a null on the way', async () => {
    const { serve } = app('User @cacheLoad(from: "by.id")');
    expect(await serve(many({ by: null }))).toEqual([]);
    expect(await serve(many({ by: {} }))).toHaveLength(1);
  });
});
