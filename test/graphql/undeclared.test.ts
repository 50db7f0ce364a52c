import { describe, expect, it, vi } from 'vitest';
import { gate, settle } from '../support/async.js';
import { BLOG_TYPES, blogCache, withMutation } from '../support/graphql.js';
import { post, SERVERS } from '../support/graphql-servers.js';
import { user } from '../support/source.js';

const CHANGE = 'mutation { change { __typename } }';
const ADA = user(2, { login: 'ada' });
const writer = { save: (rows) => rows, remove() {} };

describe('a mutation with no directive', () => {
  it.each(Object.keys(SERVERS))('shows its write, on %s', async (server) => {
    const { cache, users } = blogCache();
    const url = await SERVERS[server]({
      cache,
      typeDefs: `${BLOG_TYPES} type Mutation { change: User }`,
      resolvers: { Mutation: { change: () => users.put({ id: 2, login: 'ada' }) } },
    });
    const read = async () => (await post(url, '{ user(id: 2) { login } }')).data.user.login;
    expect(await read()).toBe('user2');
    await post(url, CHANGE);
    expect(await read()).toBe('ada');
  });

  it.each([
    [': User!', ADA, [1, 3]],
    [': [[User]]', [[ADA, null], [Promise.resolve(user(3))]], [1]],
    [': Outcome', { __typename: 'User', id: 2 }, [1, 3]],
    [': Outcome', { __typename: 'Refusal', id: 2 }, [1, 2, 3]],
    [': Node', { __typename: 'User', id: 2 }, [1, 3]],
    [': Refusal', { id: 2 }, [1, 2, 3]],
    ['(team: ID = 1): User @cacheInvalidate(type: "Team", arg: "team")', ADA, [1, 3]],
    ['(id: ID = 1): User @cacheInvalidate(arg: "id")', ADA, [2, 3]],
  ])('as change%s, given %j, leaves the users %j', async (field, result, left) => {
    const sdl = `type Refusal { id: ID } union Outcome = User | Refusal
      interface Node { id: ID! } extend type User implements Node`;
    const app = await withMutation(field, () => result, { sdl });
    await app.query(CHANGE);
    expect([app.cached(), app.reported]).toEqual([left, []]);
  });

  it.each(['type: "User", by: "all"', 'type: "User", by: "age", arg: "age"'])(
    'is what one is whose directive names no row: %s',
    async (use) => {
      const sdl = `extend type User
      @cacheKey(name: "all", fields: []) @cacheKey(fields: ["age"], unique: false)`;
      const field = `(age: Int = 36): User @cacheInvalidate(${use})`;
      const app = await withMutation(field, () => ADA, { sdl });
      await app.query(CHANGE);
      expect([app.cached(), app.reported]).toEqual([[1, 3], []]);
    },
  );

  describe('that gives a payload', () => {
    const sdl = `type Saved { user: User, others: [User], mentor: User @cacheLoad(from: "mentorId") }
      type Refusal { reason: String } union Outcome = Saved | Refusal`;

    it.each([
      [': Saved', { user: ADA }, [1, 3]],
      [': Saved', { user: Promise.resolve(ADA), others: [user(3)] }, [1]],
      [': [Saved]', [{ user: ADA }, { user: user(1) }], [3]],
      [': Outcome', { __typename: 'Saved', user: ADA }, [1, 3]],
      [': Outcome', { __typename: 'Refusal', reason: 'no' }, [1, 2, 3]],
      [': Saved', { mentorId: 2 }, [1, 2, 3]],
      [': Saved', new Error('late'), []],
      [': Saved @cacheInvalidate(path: "user")', { user: ADA, others: [user(3)] }, [1, 3]],
      ['(team: ID = 1): Saved @cacheInvalidate(type: "Team", arg: "team")', { user: ADA }, [1, 3]],
    ])('as change%s, given %j, leaves the users %j', async (field, result, left) => {
      const app = await withMutation(field, () => result, { sdl });
      await app.query(CHANGE);
      expect([app.cached(), app.reported]).toEqual([left, []]);
    });

    it.each([
      ['type Subscription { saved: Saved }', [1, 3]],
      ['extend type Query { last: Saved }', [1, 2, 3]],
    ])('is one only if no query leads to its type: %s', async (more, left) => {
      const app = await withMutation(': Saved', () => ({ user: ADA }), { sdl: `${sdl} ${more}` });
      await app.query(CHANGE);
      expect(app.cached()).toEqual(left);
    });

    it('keeps the row that its resolver has set', async () => {
      const change = async () => {
        await app.cache.type('User').set(ADA);
        return { user: ADA, others: [user(3)] };
      };
      const app = await withMutation(': Saved', change, { sdl });
      await app.query(CHANGE);
      expect(app.cached()).toEqual([1, 2]);
    });
  });

  it('drops the row though the resolver took it from the cache', async () => {
    const app = await withMutation(': User', () => app.cache.type('User').get('id', 2));
    await app.query(CHANGE);
    expect(app.cached()).toEqual([1, 3]);
  });

  it.each(['rename(id: 2)', 'promote'])('invalidates in a group: %s', async (call) => {
    const app = await withMutation(': Edits', () => ({}), {
      sdl: 'type Edits { rename(id: ID): User, promote: User }',
      resolvers: { Edits: { rename: () => ADA, promote: () => ADA } },
    });
    await app.query(`mutation { change { ${call} { id } } }`);
    expect(app.cached()).toEqual([1, 3]);
  });
});

describe("a resolver's own report", () => {
  describe.each([
    ['through', writer],
    ['behind', { ...writer, behind: { wait: '1h' } }],
  ])('with a writer %s', (_, writer) => {
    it.each([
      ['set', (users) => users.set(ADA)],
      ['save', (users) => users.save(ADA)],
      ['update', (users) => users.update('login', 'user2', () => ADA)],
    ])('by %s keeps the row cached', async (_, write) => {
      const afterCommit = vi.fn();
      const change = async () => {
        await settle();
        await write(app.cache.type('User'));
        return ADA;
      };
      const app = await withMutation(': User', change, {
        types: { User: { writer } },
        afterCommit,
      });
      await app.query(CHANGE);
      expect(app.cache.type('User').peek('id', 2)).toEqual(ADA);
      expect(afterCommit).not.toHaveBeenCalled();
    });
  });

  it.each([
    ['invalidate', false, ({ type }) => type.invalidate('id', 2)],
    ['invalidateEntity', false, ({ type }) => type.invalidateEntity(ADA)],
    ['invalidateAll', false, ({ type }) => type.invalidateAll()],
    ['remove', true, ({ type }) => type.remove('id', 2)],
    ["a loader's clear", false, ({ loaders }) => loaders.User.id.clear(2)],
    ['its new login', false, ({ type }) => type.invalidate('login', 'ada')],
    ['another row', false, ({ type }) => type.invalidate('id', 3)],
    ['another type', false, ({ cache }) => cache.type('Team').invalidate('id', 2)],
    ['a group that has the row', false, ({ type }) => type.invalidate('teamId', 2)],
    ['a save that fails', false, ({ type }) => type.save({ ...ADA, bad: true }).catch(() => {})],
  ])('of %s is enough: %s', async (_, isEnough, report) => {
    const change = async (_parent, _args, context) => {
      const { cache } = app;
      await report({ cache, type: cache.type('User'), loaders: cache.loaders(context) });
      await app.warm();
      return ADA;
    };
    const save = (rows) => (rows[0].bad ? Promise.reject(new Error('No.')) : rows);
    const app = await withMutation(': User', change, {
      sdl: 'extend type User @cacheKey(fields: ["teamId"], unique: false)',
      types: { User: { writer: { ...writer, save } } },
    });
    await app.query(CHANGE);
    expect(app.cached()).toEqual(isEnough ? [1, 2, 3] : [1, 3]);
  });

  it.each([
    ['before the write', true],
    ['after the write', false],
  ])('of a move, made %s, drops only the two groups', async (_, isEarly) => {
    const idsOf = async (authorId) =>
      (await posts.get('authorId', authorId, { filter: { first: 9 } })).map(({ id }) => id);
    const warm = () => Promise.all([1, 2, 3].map(idsOf));
    const change = async () => {
      const before = await posts.get('id', 7);
      const report = () => posts.invalidateEntity({ ...before, authorId: 2 }, { before });
      if (isEarly) await report().then(warm);
      const moved = app.posts.put({ id: 7, authorId: 2 });
      if (!isEarly) await report();
      return moved;
    };
    const app = await withMutation(': Post', change);
    const posts = app.cache.type('Post');
    await warm();
    await app.query(CHANGE);
    expect(posts.peek('authorId', 1, { filter: { first: 9 } })).toBeDefined();
    expect([await idsOf(2), await idsOf(3)]).toEqual([expect.arrayContaining([7]), []]);
  });

  it('excuses only its own row of a list', async () => {
    const change = () =>
      app.cache
        .type('User')
        .set(ADA)
        .then(() => [ADA, user(3)]);
    const app = await withMutation(': [User]', change);
    await app.query(CHANGE);
    expect(app.cached()).toEqual([1, 2]);
  });

  it('does not hold if the resolver then fails, since it may have written again', async () => {
    const change = () =>
      app.cache
        .type('User')
        .set(ADA)
        .then(() => new Error('late'));
    const app = await withMutation('(id: ID = 2): User', change);
    await app.query(CHANGE);
    expect(app.cached()).toEqual([1, 3]);
  });

  it.each(['set', 'save'])(
    "by %s does not count inside the resolver's own transaction",
    async (method) => {
      const change = async () => {
        await app.cache.type('User')[method](ADA, { context: { transaction: true } });
        await app.warm();
        return app.users.put(ADA);
      };
      const app = await withMutation(': User', change, {
        defaults: { bypass: (context) => context.transaction },
        types: { User: { writer } },
      });
      await app.query(CHANGE);
      expect(app.cached()).toEqual([1, 3]);
    },
  );

  it('is repeated after the commit, if it was made in a transaction', async () => {
    const hooks = [];
    const change = (_parent, _args, context) =>
      app.cache
        .type('User')
        .set(ADA, { context })
        .then(() => ADA);
    const app = await withMutation(': User', change, {
      defaults: { bypass: (context) => context.transaction },
      afterCommit: (_context, invalidate) => hooks.push(invalidate),
    });
    await app.query(CHANGE, {}, { transaction: true });
    await app.warm();
    await hooks[0]();
    expect(app.cached()).toEqual([1, 3]);
  });

  it.each([
    ['a report', '', true, [1, 2, 3]],
    ['a directive', '@cacheInvalidate(type: "User", arg: "id")', false, [1, 2]],
    ['neither', '', false, [1, 3]],
  ])("leaves a payload's resolver its row after %s", async (_, directive, reports, left) => {
    const change = async () => {
      if (reports) await app.cache.type('User').set(ADA);
      return {};
    };
    const app = await withMutation(`(id: ID = 3): Payload ${directive}`, change, {
      sdl: 'type Payload { user: User }',
      resolvers: { Payload: { user: () => app.cache.type('User').get('id', 2) } },
    });
    await app.query('mutation { change { user { id } } }');
    expect(app.cached()).toEqual(left);
  });
});

describe('a report from elsewhere excuses nothing', () => {
  it.each([
    ['a job', (app) => app.cache.type('User').set(user(2))],
    ['another request', (app) => app.query('mutation { change(isOther: true) { id } }')],
  ])('if it is from %s', async (_, report) => {
    const held = gate();
    const change = async (_parent, { isOther }) => {
      if (isOther) return app.cache.type('User').save(user(2));
      await held.promise;
      return app.users.put(ADA);
    };
    const app = await withMutation('(isOther: Boolean): User', change, {
      types: { User: { writer } },
    });
    const response = app.query(CHANGE);
    await settle();
    await report(app);
    expect(app.cached()).toEqual([1, 2, 3]);
    held.open();
    await response;
    expect(app.cached()).toEqual([1, 3]);
  });

  it("if it shares a writer's batch with the resolver's own", async () => {
    const change = (_parent, { saves, gives }) =>
      app.cache
        .type('User')
        .save(user(saves))
        .then(settle)
        .then(() => user(gives));
    const app = await withMutation('(saves: Int, gives: Int): User', change, {
      types: { User: { writer } },
    });
    await Promise.all([
      app.query('mutation { change(saves: 1, gives: 2) { id } }'),
      app.query('mutation { change(saves: 2, gives: 2) { id } }'),
      app.query('mutation { change(saves: 3, gives: 3) { id } }'),
    ]);
    expect(app.cached()).toEqual([1, 3]);
  });
});
