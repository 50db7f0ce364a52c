import { describe, expect, it } from 'vitest';
import { ask, BLOG_TYPES, blog, blogCache, schemaOf } from '../support/graphql.js';

const SDL = `
  type Note { text: String }
  type DeletedPost { id: ID }
  union Entity = User | Post | Note
  type Refused { reason: String }
  type Noted { item: Note }
  type UserSaved { item: User }
  type PostSaved { item: Post }
  type PostDeleted { item: DeletedPost }
  type ManySaved { item: [Entity] }
  union Saved = Refused | Noted | UserSaved | PostSaved | PostDeleted | ManySaved
  type Batch { results: [Saved] }
  interface Node { id: ID! }
  extend type User implements Node
  extend type Post implements Node
  interface Change { item: Node }
  extend type UserSaved implements Change
  extend type PostSaved implements Change`;

const as = (__typename, rest) => ({ __typename, ...rest });
const saved = (type, id = 1) => as(type, { item: { id } });

/** Runs one mutation with users and posts 1 and 2 cached, and says which of them went. */
async function change(field, result, prepare = () => {}) {
  const { cache } = blogCache();
  const plain = schemaOf(`${BLOG_TYPES} ${SDL} type Mutation { change: ${field} }`, {
    Mutation: { change: () => result },
  });
  prepare(plain);
  const schema = cache.apply(plain, { guard: 'public' });
  const reported = [];
  for (const type of ['User', 'Post']) {
    cache.type(type).on('error', (error) => reported.push(error.message));
    await cache.type(type).getMany('id', [1, 2]);
  }
  await ask(schema, 'mutation { change { __typename } }');
  const gone = ['User', 'Post'].flatMap((type) =>
    [1, 2].filter((id) => !cache.type(type).peek('id', id)).map((id) => `${type} ${id}`),
  );
  return { gone, reported };
}

describe('a path through a union', () => {
  it.each([
    ['UserSaved', ['User 1'], []],
    ['PostSaved', ['Post 1'], ['Post 1']],
    ['Noted', [], []],
    ['PostDeleted', [], ['Post 1']],
    ['Refused', [], ['Post 1']],
  ])('follows the type of the item of %s', async (member, untyped, typed) => {
    expect(await change('Saved @cacheInvalidate(path: "item")', saved(member))).toEqual({
      gone: untyped,
      reported: [],
    });
    expect(
      await change('Saved @cacheInvalidate(type: "Post", path: "item")', saved(member)),
    ).toEqual({ gone: typed, reported: [] });
  });

  it('asks at the root, in the middle and at the end, through lists and promises', async () => {
    const results = [
      Promise.resolve(saved('PostSaved')),
      null,
      as('Refused'),
      as('ManySaved', { item: [as('Note', { id: 1 }), Promise.resolve(as('User', { id: 2 }))] }),
    ];
    const expected = { gone: ['User 2', 'Post 1'], reported: [] };
    expect(await change('[Saved] @cacheInvalidate(path: "item")', results)).toEqual(expected);
    expect(await change('Batch @cacheInvalidate(path: "results.item")', { results })).toEqual(
      expected,
    );
  });

  it.each([
    ['resolveType', (schema) => (schema.getType('Saved').resolveType = async ({ kind }) => kind)],
    ['isTypeOf', (schema) => (schema.getType('PostSaved').isTypeOf = async ({ kind }) => !!kind)],
  ])('asks %s', async (_name, prepare) => {
    const result = { kind: 'PostSaved', item: { id: 2 } };
    const { gone } = await change('Saved @cacheInvalidate(path: "item")', result, prepare);
    expect(gone).toEqual(['Post 2']);
  });

  it.each([undefined, 'Team'])('drops every type it leads to for a member %s', async (name) => {
    const { gone, reported } = await change('Saved @cacheInvalidate(path: "item")', saved(name));
    expect(gone).toHaveLength(4);
    expect(reported).toEqual(Array(2).fill(expect.stringMatching(/Saved gave no type/)));
  });

  it('drops the types only for a member that has the field, and no row there', async () => {
    const field = 'Saved @cacheInvalidate(type: "Post", path: "item")';
    expect(await change(field, as('Refused'))).toEqual({ gone: [], reported: [] });
    expect(await change(field, as('PostSaved'))).toEqual({
      gone: ['Post 1', 'Post 2'],
      reported: [expect.stringMatching(/no row at "item"/)],
    });
  });
});

describe('a path through an interface', () => {
  it("follows the member's narrower field", async () => {
    const { gone } = await change('Change @cacheInvalidate(path: "item")', saved('PostSaved'));
    expect(gone).toEqual(['Post 1']);
  });
});

describe('the start-up check', () => {
  const start = (members, use = 'path: "item"') =>
    blog({
      sdl: `${SDL} type Later { item: Post @cacheLoad(from: "postId") }
        union Some = ${members.join(' | ')}
        type Mutation { change: Some @cacheInvalidate(${use}) }`,
      resolvers: { Mutation: { change: () => null } },
    });

  it.each([
    [['Noted', 'Refused'], undefined, /finds Note at "item"/],
    [['Noted', 'UserSaved', 'Refused'], 'type: "Post", path: "item"', /finds \w+ or \w+ .*of Post/],
    [['Refused', 'Later'], undefined, /Later.item, which @cacheLoad fills in later/],
    [['Refused', 'UserSaved'], 'path: "itme"', /Did you mean "item"/],
  ])('refuses %j in either order', (members, use, message) => {
    expect(() => start(members, use)).toThrow(message);
    expect(() => start(members.toReversed(), use)).toThrow(message);
  });

  it.each([
    [['Noted', 'PostSaved'], undefined],
    [['UserSaved', 'Later'], undefined],
    [['UserSaved', 'PostSaved'], 'type: "Post", path: "item"'],
    [['Later', 'UserSaved'], 'type: "User", path: "item"'],
  ])('takes %j in either order', (members, use) => {
    expect(() => start(members, use)).not.toThrow();
    expect(() => start(members.toReversed(), use)).not.toThrow();
  });
});
