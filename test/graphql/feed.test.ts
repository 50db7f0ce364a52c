import { defaultFieldResolver } from 'graphql';
import { keyValueTier } from 'keyloader';
import { createSchemaCache } from 'keyloader/graphql';
import { Keyv } from 'keyv';
import { describe, expect, it, vi } from 'vitest';
import { describeOn, quietFeed, reviewOptions } from '../postgres/databases.js';
import { fallBehind, Line, warnings } from '../postgres/polls.js';
import { failure, settle } from '../support/async.js';
import { ask, errorsOf, schemaOf } from '../support/graphql.js';

const SDL = `
  type Review { id: ID! @cacheKey, stars: Int }
  type Pick { review: Review @cacheLoad(from: "reviewId"), reviews: [Review] @cacheLoad(from: "ids") }
  type Query { review(id: ID!): Review @cacheLoad, pick: Pick }
`;
const READ = '{ review(id: 6) { stars } }';
const PICK = { reviewId: 6, ids: [6] };

describeOn(['PGlite'], 'a schema cache with a feed', (database) => {
  const rate = (stars) => database.elsewhere(`UPDATE reviews SET stars = ${stars} WHERE id = 6`);
  const rated = () => rate(5).then(() => PICK);

  /** Review 6 is cached, with three stars. Only a mutation makes a hit wait for a poll. */
  async function app(sdl = '', resolvers = {}, { defaults, ...options } = {}) {
    const line = new Line(database.db);
    const feed = quietFeed(line, { maxLag: '1h' });
    const cache = createSchemaCache({
      defaults: { scope: 'global', ...defaults },
      types: { Review: { load: reviewOptions(database.db).load, feed: feed.table('reviews') } },
      ...options,
    });
    const plain = schemaOf(SDL + sdl, { Query: { pick: () => PICK }, ...resolvers });
    const schema = cache.apply(plain, { guard: 'public' });
    const errors = [];
    cache.type('Review').on('error', (error) => errors.push(error));
    await feed.install();
    await feed.ready();
    const query = (source, context?) => ask(schema, source, {}, context);
    const stars = async () => (await query(READ)).data.review.stars;
    await stars();
    await feed.sync();
    line.polls = 0;
    return { feed, line, cache, plain, schema, errors, query, stars };
  }

  it.each([
    ['by an argument', READ, (data) => data.review],
    [
      'by a property, which has a quick path',
      '{ pick { review { stars } } }',
      (data) => data.pick.review,
    ],
    ['of a list of values', '{ pick { reviews { stars } } }', (data) => data.pick.reviews[0]],
  ])('sends a @cacheLoad %s to the source while it is behind', async (_, source, rowIn) => {
    const { feed, line, query } = await app();
    const read = async () => {
      await settle();
      return rowIn((await query(source)).data).stars;
    };
    await rate(5);
    expect([await read(), line.polls]).toEqual([3, 0]);
    await fallBehind(feed, line);
    expect(await read()).toBe(5);
  });

  describe('makes the next hit wait for a poll after a mutation', () => {
    it('before its own fields are read, and before the next mutation', async () => {
      const { query, line } = await app('type Mutation { rate(stars: Int!): Pick }', {
        Mutation: { rate: (_, { stars }) => rate(stars).then(() => PICK) },
      });
      const fields = '{ review { stars } }';
      const { data } = await query(
        `mutation { a: rate(stars: 4) ${fields} b: rate(stars: 5) ${fields} }`,
      );
      expect([data.a.review.stars, data.b.review.stars, line.polls]).toEqual([4, 5, 2]);
    });

    it('that fails after its commit, whose error stays', async () => {
      const { query, stars } = await app('type Mutation { rate: Int }', {
        Mutation: { rate: () => rate(5).then(() => Promise.reject(new Error('Too late.'))) },
      });
      expect(errorsOf(await query('mutation { rate }'))).toEqual(['rate: Too late.']);
      expect(await stars()).toBe(5);
    });

    it.each([
      ['an array of promises', () => [settle().then(settle).then(rated)]],
      [
        'a generator',
        function* () {
          yield settle().then(settle).then(rated);
        },
      ],
    ])('that writes in %s', async (_, resolve) => {
      const { query } = await app('type Mutation { rate: [Pick] }', {
        Mutation: { rate: resolve },
      });
      const { data } = await query('mutation { rate { review { stars } } }');
      expect(data.rate).toEqual([{ review: { stars: 5 } }]);
    });

    it('in a namespace', async () => {
      const { query, stars } = await app(
        'type Mutation { reviews: Edits } type Edits { rate: Int }',
        {
          Mutation: { reviews: () => ({}) },
          Edits: { rate: () => rate(5).then(() => 5) },
        },
      );
      await query('mutation { reviews { rate } }');
      expect(await stars()).toBe(5);
    });

    it('whose @cacheInvalidate names another row', async () => {
      const sdl =
        'type Mutation { rate(id: ID!): Pick @cacheInvalidate(type: "Review", arg: "id") }';
      const { query, stars } = await app(sdl, { Mutation: { rate: rated } });
      await query('mutation { rate(id: 1) { __typename } }');
      expect(await stars()).toBe(5);
    });

    it('and lets it succeed if the poll fails', async () => {
      const { query, line, errors } = await app('type Mutation { rate: Pick }', {
        Mutation: { rate: rated },
      });
      line.down = new Error('away');
      expect(await query('mutation { rate { review { stars } } }')).toEqual({
        data: { rate: { review: { stars: 5 } } },
      });
      expect(errors).toMatchObject([{ code: 'FEED' }]);
    });

    it('once, though a tracer has wrapped it and the fields of its payload', async () => {
      const sdl = 'type Mutation { rate: Rated } type Rated { stars: Int, note: String }';
      const { query, schema, line, stars } = await app(sdl, {
        Mutation: { rate: () => ({ stars: 5 }) },
      });
      for (const type of ['Mutation', 'Rated']) {
        for (const field of Object.values(schema.getType(type).getFields())) {
          field.resolve = (field.resolve ?? defaultFieldResolver).bind(null);
        }
      }
      const { data } = await query('mutation { rate { stars note } }');
      expect([data.rate, line.polls]).toEqual([{ stars: 5, note: null }, 0]);
      expect([await stars(), await stars(), line.polls]).toEqual([3, 3, 1]);
    });

    it('once, however often it is applied, and not in the schema that it was given', async () => {
      const { cache, plain, schema, line, stars } = await app('type Mutation { rate: Pick }', {
        Mutation: { rate: rated },
      });
      await ask(plain, 'mutation { rate { __typename } }');
      expect([await stars(), line.polls]).toEqual([3, 0]);
      await ask(cache.apply(schema, { guard: 'public' }), 'mutation { rate { __typename } }');
      expect([await stars(), await stars(), line.polls]).toEqual([5, 5, 1]);
    });
  });

  describe('where a transaction outlasts the resolver', () => {
    const inTransaction = (options) =>
      app('type Mutation { rate: Int }', { Mutation: { rate: () => 5 } }, options);
    const bypass = (context) => context.commits !== undefined;
    const afterCommit = (context, sync) => void context.commits?.push(sync);

    it.each([
      ['use it', { bypass }],
      ['never use it', {}],
    ])('waits for a poll after the commit too, if the reads %s', async (_, defaults) => {
      const { query, stars, line } = await inTransaction({ defaults, afterCommit });
      const commits = [];
      await query('mutation { rate }', { commits });
      await stars();
      await rate(5);
      expect([commits.length, await stars(), line.polls]).toEqual([1, 3, 1]);
      await commits[0]();
      expect(await stars()).toBe(5);
    });

    it('makes one poll if afterCommit runs the sync at once', async () => {
      const { query, line, stars } = await inTransaction({ afterCommit: (_, sync) => sync() });
      await query('mutation { rate }');
      expect([await stars(), await stars(), line.polls]).toEqual([3, 3, 1]);
    });

    it('neither waits for afterCommit nor fails with it', async () => {
      const broken = new Error('No transaction.');
      const afterCommit = vi
        .fn(() => new Promise(() => {}))
        .mockImplementationOnce(() => {
          throw broken;
        });
      const { query, errors } = await inTransaction({ defaults: { bypass }, afterCommit });
      const response = await query('mutation { a: rate b: rate }', { commits: [] });
      expect([response, errors]).toEqual([{ data: { a: 5, b: 5 } }, [broken]]);
    });
  });

  it.each(['rate(stars: Int)', 'rate'])(
    "waits for a poll after a group's method %s, and not after its data",
    async (field) => {
      const { query, stars, line } = await app(
        `type Ops { ${field}: Pick, note: String, read: Pick } type Mutation { reviews: Ops }`,
        {
          Mutation: { reviews: () => ({ rate: rated, note: 'data', read: PICK }) },
          Ops: {
            rate: defaultFieldResolver,
            note: defaultFieldResolver,
            read: defaultFieldResolver,
          },
        },
      );
      await query('mutation { reviews { read { review { stars } } note } }');
      expect([await stars(), line.polls]).toEqual([3, 1]);
      await query('mutation { reviews { rate { __typename } } }');
      expect(await stars()).toBe(5);
    },
  );

  it('refuses each mutation with no resolver, after which it could not sync', async () => {
    const sdl = `type Ops { rate(stars: Int): Int, note: String }
      type Mutation { reviews: Ops, bare: Int }`;
    const { message } = await failure(app(sdl, { Mutation: { reviews: () => ({}) } }));
    expect(message.split('\n- ').slice(1)).toEqual([
      expect.stringMatching(/^Ops\.rate: the feed's sync .*Set all resolvers/),
      expect.stringMatching(/^Mutation\.bare: the feed's sync .*Set all resolvers/),
    ]);
  });

  it('leaves the row that a mutation gives to the feed', async () => {
    const { query, cache } = await app('type Mutation { touch: Review }', {
      Mutation: { touch: () => ({ id: 6 }) },
    });
    await query('mutation { touch { id } }');
    expect(cache.type('Review').peek('id', 6)).toMatchObject({ stars: 3 });
  });
});

describe("a schema cache's options", () => {
  const table = () => quietFeed({ query() {} }).table('reviews');
  const { load } = reviewOptions(undefined);

  it('cannot have a feed in defaults, where every type would follow one table', async () => {
    expect(await failure(() => createSchemaCache({ defaults: { feed: table() } }))).toMatchObject({
      code: 'BAD_CONFIG',
      message: expect.stringMatching(/defaults cannot have feed.*types\.<Type>\.feed/),
    });
  });

  it('refuse a feed beside defaults.tier, until tier: false takes the type out', async () => {
    const apply = (own) =>
      createSchemaCache({
        defaults: {
          scope: 'global',
          tier: keyValueTier(new Keyv(), { prefix: 'app', version: 1 }),
        },
        types: { Review: { load, feed: table(), ...own } },
      }).apply(schemaOf(SDL), { guard: 'public' });
    expect(await failure(() => apply({}))).toMatchObject({
      code: 'BAD_CONFIG',
      message: expect.stringContaining('Review: tier cannot stand beside a feed'),
    });
    expect(apply({ tier: false }).getType('Review')).toBeDefined();
  });

  it('with no feed leave mutations as they are', () => {
    const [said, rate] = [warnings(), () => 5];
    const schema = createSchemaCache({ types: { Review: { scope: 'global', load } } }).apply(
      schemaOf(`${SDL} type Mutation { rate: Int, bare: Int }`, { Mutation: { rate } }),
      { guard: 'public' },
    );
    expect([schema.getMutationType().getFields().rate.resolve, said]).toEqual([rate, []]);
  });
});
