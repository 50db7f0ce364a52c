import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { errorsOf } from '../support/graphql.js';
import { shopApp } from '../support/shops.js';

const READ = `{
  shops { reviewCount reviews(first: 1) { totalCount } }
  first: written(authorId: 1)
  second: written(authorId: 2)
}`;

/** Checks every count and first page against the source, and gives the loads that this took. */
function checker({ query, loads, shops, reviews }) {
  const count = (key, id) => [...reviews.rows.values()].filter((row) => row[key] === id).length;
  return async () => {
    expect((await query(READ)).data).toEqual({
      shops: [...shops.rows.keys()].map((id) => ({
        reviewCount: count('shopId', id),
        reviews: { totalCount: count('shopId', id) },
      })),
      first: count('authorId', 1),
      second: count('authorId', 2),
    });
    return loads();
  };
}

/**
 * The shops with one mutation, `change`, and with every count and first page cached. Those hold
 * reviews 1 and 4, and no other is cached.
 */
async function withMutation(field, change, { sdl = '', ...options } = {}) {
  const parts = shopApp({
    sdl: `type Mutation { change${field} } ${sdl}`,
    resolvers: { Mutation: { change: (_, args) => change(parts, args) } },
    ...options,
  });
  const reloaded = checker(parts);
  await reloaded();
  return { ...parts, reloaded, broadDrops: () => parts.cache.stats().Review.broadDrops };
}

const add = ({ reviews }, changes) =>
  reviews.put({ id: 6, shopId: 2, authorId: 2, stars: 1, ...changes });

function remove({ reviews }, { id }) {
  const row = reviews.rows.get(Number(id));
  reviews.rows.delete(Number(id));
  return row;
}

const SHOP_2 = ['count 2', 'page 2'];
const EVERY_SHOP = ['count 1,2,3', 'page 1,2,3'];
const EVERY_AUTHOR = 'written 1,2';

describe('by the result', () => {
  it("drops only the row's group of an immutable key, and all groups of another", async () => {
    const { query, reloaded, broadDrops } = await withMutation(
      ': Review @cacheInvalidate',
      ({ reviews }) => reviews.put({ id: 5, authorId: 2 }),
    );
    await query('mutation { change { id } }');
    expect(await reloaded()).toEqual([...SHOP_2, EVERY_AUTHOR]);
    expect(broadDrops()).toBe(1);
  });

  it('does so for a deleted row too', async () => {
    const { query, reloaded } = await withMutation('(id: ID): Review @cacheInvalidate', remove);
    await query('mutation { change(id: 5) { id } }');
    expect(await reloaded()).toEqual([...SHOP_2, EVERY_AUTHOR]);
  });

  it('drops all groups for a row that does not show its own', async () => {
    const { query, reloaded } = await withMutation(
      '(id: ID): Deleted @cacheInvalidate(type: "Review")',
      (parts, args) => ({ id: remove(parts, args).id }),
      { sdl: 'type Deleted { id: ID }' },
    );
    await query('mutation { change(id: 5) { id } }');
    expect(await reloaded()).toEqual([...EVERY_SHOP, EVERY_AUTHOR]);
  });

  it('shows the new count in the payload', async () => {
    const { query } = await withMutation(': Review @cacheInvalidate', add);
    const { data } = await query('mutation { change { shop { reviewCount } } }');
    expect(data.change.shop.reviewCount).toBe(3);
  });
});

describe('insert', () => {
  const INSERT = ': Review @cacheInvalidate(insert: true)';

  it("drops only the new row's groups, of every key", async () => {
    const { query, reloaded, broadDrops } = await withMutation(INSERT, add);
    await query('mutation { change { id } }');
    expect(await reloaded()).toEqual([...SHOP_2, 'written 2']);
    expect(broadDrops()).toBe(0);
  });

  it('holds for each row at its path, and for no other', async () => {
    const { query, reloaded } = await withMutation(
      '(move: Boolean): Payload @cacheInvalidate(path: "added", insert: true) @cacheInvalidate(path: "moved")',
      (parts, { move }) =>
        move
          ? { added: null, moved: parts.reviews.put({ id: 5, authorId: 2 }) }
          : {
              moved: null,
              added: [add(parts), null, Promise.resolve(add(parts, { id: 7, shopId: 3 }))],
            },
      { sdl: 'type Payload { added: [Review], moved: Review }' },
    );
    await query('mutation { change { __typename } }');
    expect(await reloaded()).toEqual(['count 2,3', 'page 2,3', 'written 2']);
    await query('mutation { change(move: true) { __typename } }');
    expect(await reloaded()).toEqual([...SHOP_2, EVERY_AUTHOR]);
  });

  it('drops nothing if the resolver gives null', async () => {
    const { query, reloaded } = await withMutation(INSERT, () => null);
    await query('mutation { change { id } }');
    expect(await reloaded()).toEqual([]);
  });

  it('is as narrow after the commit', async () => {
    const hooks = [];
    const row = { id: 6, shopId: 2, authorId: 2, stars: 1 };
    const { query, reloaded, reviews } = await withMutation(INSERT, () => row, {
      afterCommit: (_context, invalidate) => hooks.push(invalidate),
    });
    await query('mutation { change { id } }');
    await reloaded();
    reviews.put(row);
    await hooks[0]();
    expect(await reloaded()).toEqual([...SHOP_2, 'written 2']);
  });

  it('leaves an arg beside it to cover the row that the new one replaces', async () => {
    const { query, reloaded } = await withMutation(
      '(id: Int): Review @cacheInvalidate(insert: true) @cacheInvalidate(arg: "id")',
      (parts, { id }) => remove(parts, { id }) && add(parts, { id, shopId: 3 }),
    );
    await query('mutation { change(id: 5) { id } }');
    expect(await reloaded()).toEqual([...EVERY_SHOP, EVERY_AUTHOR]);
  });

  it.each(['(shopId: Int = 3)', '(id: Int = 6, shopId: Int = 3)'])(
    'leaves no group stale if change%s fails after its write',
    async (args) => {
      const { query, reloaded } = await withMutation(
        args + INSERT,
        (parts, { shopId }) => add(parts, { shopId }) && Promise.reject(new Error('late')),
      );
      expect(errorsOf(await query('mutation { change { id } }'))).toEqual(['change: late']);
      expect(await reloaded()).toEqual([...EVERY_SHOP, EVERY_AUTHOR]);
    },
  );
});

describe('by an argument that names a row', () => {
  const BY_ID = '@cacheInvalidate(type: "Review", arg: "id")';

  it.each([
    ['cached', 4, SHOP_2],
    ['not cached', 5, EVERY_SHOP],
  ])('leaves nothing stale if it is %s', async (_name, id, dropped) => {
    const { query, reloaded } = await withMutation(`(id: ID): Boolean ${BY_ID}`, (...call) =>
      Boolean(remove(...call)),
    );
    await query(`mutation { change(id: ${id}) }`);
    expect(await reloaded()).toEqual([...dropped, EVERY_AUTHOR]);
  });

  it.each([
    [`: Review ${BY_ID}`, (row) => row],
    [`: [Review] ${BY_ID}`, (row) => [null, Promise.resolve(row)]],
    [`: Payload ${BY_ID} @cacheInvalidate(path: "review")`, (review) => ({ review })],
  ])("takes an immutable key's group from the result, in change%s", async (field, resultOf) => {
    const { query, reloaded } = await withMutation(
      `(id: ID)${field}`,
      (...call) => resultOf(remove(...call)),
      { sdl: 'type Payload { review: Review }' },
    );
    await query('mutation { change(id: 5) { __typename } }');
    expect(await reloaded()).toEqual([...SHOP_2, EVERY_AUTHOR]);
  });

  it.each([
    ['another row', { id: 1, shopId: 1 }],
    ['a row that lacks the key', { id: 5 }],
    ['a row whose key is no value', { id: 5, shopId: {} }],
    ['no row', 'gone'],
    ['null', null],
  ])('learns nothing from a result that is %s', async (_name, result) => {
    const { query, reloaded } = await withMutation(`(id: ID): Review ${BY_ID}`, (...call) => {
      remove(...call);
      return result;
    });
    expect(errorsOf(await query('mutation { change(id: 5) { __typename } }'))).toEqual([]);
    expect(await reloaded()).toEqual([...EVERY_SHOP, EVERY_AUTHOR]);
  });

  it('takes nothing else from the result, which may be the row as it was', async () => {
    const { query, reloaded } = await withMutation(
      `(id: ID): Review ${BY_ID}`,
      ({ reviews }) => {
        const before = { ...reviews.rows.get(5), slug: 'old' };
        reviews.put({ id: 5, authorId: 2, slug: 'new' });
        return before;
      },
      {
        sdl: `extend type Review @cacheKey(fields: ["slug"]) @cacheOptions(missingTtl: "1m")
          extend type Query { find(slug: String): Review @cacheLoad }`,
      },
    );
    const find = async () => (await query('{ find(slug: "new") { id } }')).data.find;
    expect(await find()).toBeNull();
    await query('mutation { change(id: 5) { id } }');
    expect(await find()).toEqual({ id: '5' });
    expect(await reloaded()).toEqual([...SHOP_2, EVERY_AUTHOR]);
  });

  it('drops the root list that a new row joins', async () => {
    const { query, reloaded } = await withMutation(
      '(id: Int): Boolean @cacheInvalidate(type: "Shop", arg: "id")',
      ({ shops }, { id }) => Boolean(shops.put({ id, name: 'Elm' })),
    );
    await query('mutation { change(id: 4) }');
    expect(await reloaded()).toEqual(['all', 'count 4', 'page 4']);
  });
});

describe('by a group', () => {
  it.each(['count', 'page'])('drops the answers about it, and no row, by %s', async (by) => {
    const { query, reloaded, cache } = await withMutation(
      `(shops: [ID]): Boolean @cacheInvalidate(type: "Review", by: "${by}", arg: "shops")`,
      () => true,
    );
    await query('mutation { change(shops: [2, 3]) }');
    expect(cache.type('Review').peek('id', 4)).toMatchObject({ shopId: 2 });
    expect(await reloaded()).toEqual(['count 2,3', 'page 2,3']);
  });

  it("drops other keys' answers too when it names the rows of a group", async () => {
    const { query, reloaded } = await withMutation(
      '(shopId: ID): Boolean @cacheInvalidate(type: "Review", by: "shopId", arg: "shopId")',
      (parts) => Boolean(add(parts)),
    );
    await query('mutation { change(shopId: 2) }');
    expect(await reloaded()).toEqual([...SHOP_2, EVERY_AUTHOR]);
  });

  it.each([
    [': Boolean @cacheInvalidate(type: "Shop", by: "all")', () => true],
    [': Boolean @cacheInvalidate(type: "Shop", by: "total")', () => true],
    [': Boolean @cacheInvalidate(type: "Shop", by: "all")', () => Promise.reject(new Error('no'))],
    [': Shop @cacheInvalidate(by: "all")', () => null],
  ])('drops the lists of the whole type, and no row, in change%s', async (field, change) => {
    const { query, reloaded, cache } = await withMutation(field, change);
    await query(`mutation { change ${field.startsWith(': Shop') ? '{ id }' : ''} }`);
    expect(cache.type('Shop').peek('id', 1)).toMatchObject({ name: 'Ash' });
    expect(await reloaded()).toEqual(['all']);
  });

  it('drops the rows too if a resolver fails that would have given one', async () => {
    const change = () => Promise.reject(new Error('failed'));
    const { query, cache } = await withMutation(': Shop @cacheInvalidate(by: "all")', change);
    await query('mutation { change { id } }');
    expect(cache.type('Shop').peek('id', 1)).toBeUndefined();
  });
});

describe.each([
  ['global', 'global'],
  ['per tenant', () => 'tenant'],
])('any series of mutations, with the scope %s', (_name, scope) => {
  const SDL = `type Mutation {
    add(id: Int, to: Int): Review @cacheInvalidate(insert: true)
    addById(id: Int, to: Int): Boolean @cacheInvalidate(type: "Review", arg: "id")
    move(id: Int, to: Int): Review @cacheInvalidate
    moveById(id: Int, to: Int): Boolean @cacheInvalidate(type: "Review", arg: "id")
    moveGivingOld(id: Int, to: Int): Review @cacheInvalidate(arg: "id")
    remove(id: Int, to: Int): Review @cacheInvalidate
    removeById(id: Int, to: Int): Boolean @cacheInvalidate(type: "Review", arg: "id")
    removeGivingOld(id: Int, to: Int): Review @cacheInvalidate(arg: "id")
  }`;
  const WRITES = {
    add: (parts, { id, to }) => add(parts, { id, shopId: 1 + (id % 3), authorId: to }),
    move: ({ reviews }, { id, to }) => reviews.put({ id, authorId: to }),
    remove,
  };
  const FIELDS = SDL.match(/\w+(?=\(id)/g);

  const step = fc.record({
    field: fc.constantFrom(...FIELDS),
    position: fc.nat(20),
    to: fc.constantFrom(1, 2),
    readFirst: fc.boolean(),
  });

  async function play(steps) {
    const resolver = (field) => (_parent, args) => {
      const old = parts.reviews.rows.get(args.id);
      const row = WRITES[/^[a-z]+/.exec(field)[0]](parts, args);
      return field.endsWith('ById') || (field.endsWith('GivingOld') ? old : row);
    };
    const Mutation = Object.fromEntries(FIELDS.map((field) => [field, resolver(field)]));
    const parts = shopApp({ sdl: SDL, resolvers: { Mutation }, defaults: { scope } });
    const reloaded = checker(parts);
    await reloaded();
    for (const [at, { field, position, to, readFirst }] of steps.entries()) {
      const ids = [...parts.reviews.rows.keys()];
      const id = field.startsWith('add') ? 6 + at : ids[position % ids.length];
      if (id === undefined) continue;
      if (readFirst) await parts.query(`{ review(id: ${id}) { id } }`);
      const selection = field.endsWith('ById') ? '' : '{ id }';
      const response = await parts.query(
        `mutation { ${field}(id: ${id}, to: ${to}) ${selection} }`,
      );
      expect(errorsOf(response)).toEqual([]);
      await reloaded();
    }
  }

  it('leaves no count or page stale', async () => {
    const steps = fc.array(step, { minLength: 4, maxLength: 9 });
    await fc.assert(fc.asyncProperty(steps, play), { seed: 1, numRuns: 20 });
  });
});
