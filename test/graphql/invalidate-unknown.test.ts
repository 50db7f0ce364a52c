import { describe, expect, it } from 'vitest';
import { errorsOf, withMutation } from '../support/graphql.js';

const SDL = `
  input Edit { id: ID, locale: String }
  type Payload { user: User, other: User, users: [User], inner: Payload, ok: Boolean }
  extend type User @cacheKey(name: "seat", fields: ["teamId", "login"])`;
const INT = { User: { keys: { id: { valueType: 'int' } } } };

const late = () => new Error('late');
const FAILURES = {
  throws() {
    throw late();
  },
  rejects: () => Promise.reject(late()),
  'gives an Error': late,
};

describe.each(Object.entries(FAILURES))('a resolver that %s', (_, fail) => {
  describe.each(['@cacheInvalidate', ''])('under "%s"', (directive) => {
    it.each([
      ['(id: ID = 2): User', [1, 3]],
      ['(id: ID = 2, login: String = "user3"): User', [1, 3]],
      ['(id: ID, login: String = "user2"): User', [1, 3]],
      ['(teamId: ID = 2, login: String = "user2"): User', [1, 3]],
      ['(input: Edit = { id: 2 }): User', [1, 3]],
      ['(id: [ID] = [1, 2]): [User]', [3]],
      [': User', []],
      ['(id: ID): User', []],
      ['(userId: ID = 2): User', []],
      ['(team: Edit = { id: 2 }): User', []],
      ['(id: ID = "User:2"): User', []],
      ['(email: String = "new@example.com"): User', []],
      ['(id: ID = 2): [User]', []],
    ])('in change%s leaves the users %j', async (field, left) => {
      const app = await withMutation(`${field} ${directive}`, fail, { sdl: SDL, types: INT });
      expect(errorsOf(await app.query('mutation { change { id } }'))).toEqual(['change: late']);
      expect([app.cached(), app.reported]).toEqual([left, []]);
    });
  });

  it.each([
    ['@cacheInvalidate(path: "user")', [1, 3]],
    ['@cacheInvalidate(path: "users")', []],
    ['@cacheInvalidate(path: "user") @cacheInvalidate(path: "other")', []],
  ])('with an id, under %s, leaves the users %j', async (directives, left) => {
    const app = await withMutation(`(id: ID = 2): Payload ${directives}`, fail, { sdl: SDL });
    await app.query('mutation { change { ok } }');
    expect(app.cached()).toEqual(left);
  });
});

describe('a failure', () => {
  it.each([
    ['VXNlcjoy', {}, []],
    ['VXNlcjoy', { parse: (id) => atob(id).replace('User:', '') }, [1, 3]],
    [btoa('User:x'), { parse: (id) => atob(id).replace('User:', '') }, [1, 2, 3]],
    ['99', {}, [1, 2, 3]],
    ['9999999999', { valueType: 'bigint' }, [1, 2, 3]],
  ])('for the id %s, of a key with %o, leaves the users %j', async (id, key, left) => {
    const types = { User: { keys: { id: key } } };
    const app = await withMutation(`(id: ID = "${id}"): User`, late, { types });
    await app.query('mutation { change { id } }');
    expect(app.cached()).toEqual(left);
  });

  it('at the path counts as that of the resolver', async () => {
    const field = '(id: ID = 2): Payload @cacheInvalidate(path: "user")';
    const app = await withMutation(field, () => ({ user: FAILURES.rejects() }), { sdl: SDL });
    await app.query('mutation { change { ok } }');
    expect(app.cached()).toEqual([1, 3]);
  });

  it('goes by the arguments as they came, and again after the commit', async () => {
    const hooks = [];
    const change = (_, args) => Object.assign(args, { id: 1 }) && late();
    const app = await withMutation('(id: ID = 2): User @cacheInvalidate', change, {
      afterCommit: (_, invalidate) => hooks.push(invalidate),
    });
    await app.query('mutation { change { id } }');
    await app.warm();
    await hooks[0]();
    expect(app.cached()).toEqual([1, 3]);
  });

  it("after a move leaves neither author's list stale", async () => {
    const change = () => app.posts.put({ id: 7, authorId: 2 }) && late();
    const app = await withMutation('(id: ID = 7): Post @cacheInvalidate', change);
    const source = '{ users(ids: [2, 3]) { posts { id } } }';
    await app.query(source);
    await app.query('mutation { change { id } }');
    expect((await app.query(source)).data.users.map(({ posts }) => posts.length)).toEqual([3, 0]);
  });
});

describe('an invalidation that names no row', () => {
  const AT_USER = ': Payload @cacheInvalidate(path: "user")';
  const by = (arg) => `@cacheInvalidate(type: "User", arg: "${arg}")`;
  const BY_IDS = '(ids: [ID] = [1, "a", "b"]): Payload @cacheInvalidate(type: "User", arg: "ids")';

  it.each([
    [AT_USER, { userId: 2 }, /no row at "user"/],
    [AT_USER, { user: undefined }, /no row at "user"/],
    [AT_USER, true, /no row at "user"/],
    [': Payload @cacheInvalidate(path: "inner.user")', {}, /no row at "inner.user"/],
    [': Payload @cacheInvalidate(path: "users")', {}, /no row at "users"/],
    [': [Payload] @cacheInvalidate(path: "user")', [{ user: { id: 1 } }, {}], /no row at "user"/],
    [': Payload @cacheInvalidate(type: "User", path: "written")', {}, /no row at "written"/],
    [AT_USER, { user: { email: 'new@example.com' } }, /no value of User.id/],
    [AT_USER, { user: { id: null, login: 'user2' } }, /no value of User.id/],
    [AT_USER, { user: { id: 'User:2' } }, /cannot be of valueType/],
    [AT_USER, { user: 2 }, /a row must be an object/],
    [': [User]', [{ login: 'a' }, { login: 'b' }], /no value of User.id/],
    [BY_IDS, {}, /cannot be of User.id's valueType/],
    [`(id: ID): Payload ${by('id')}`, {}, /no value for arg/],
    [`(id: ID = null): Payload ${by('id')}`, {}, /no value for arg/],
    [`(id: ID): Payload ${by('id')} ${by('id')}`, {}, /no value for arg/],
    [`(input: Edit = { locale: "de" }): Payload ${by('input')}`, {}, /no value for arg/],
    [`(input: [Edit] = [{ id: 1 }, {}]): Payload ${by('input')}`, {}, /no value for arg/],
    [`(input: [Edit]): Payload ${by('input')}`, {}, /no value for arg/],
  ])(
    'in change%s, given %j, drops the type each time, and says so once',
    async (field, result, why) => {
      const app = await withMutation(field, () => result, { sdl: SDL, types: INT });
      for (const _ of ['first', 'second']) {
        await app.warm();
        expect(errorsOf(await app.query('mutation { change { __typename } }'))).toEqual([]);
        expect(app.cached()).toEqual([]);
      }
      expect(app.reported).toEqual([expect.stringMatching(why)]);
      expect(app.reported[0]).toMatch(/^Mutation.change: .*dropped every cached User/);
    },
  );

  it.each([
    [AT_USER, null],
    [AT_USER, { user: null }],
    [': Payload @cacheInvalidate(path: "inner.user")', { inner: null }],
    [': Payload @cacheInvalidate(path: "users")', { users: [] }],
    [': User', null],
    [`(ids: [ID] = []): Payload ${by('ids')}`, {}],
    [`(input: [Edit] = []): Payload ${by('input')}`, {}],
  ])('is not what change%s makes of %j', async (field, result) => {
    const app = await withMutation(field, () => result, { sdl: SDL });
    await app.query('mutation { change { __typename } }');
    expect([app.cached(), app.reported]).toEqual([[1, 2, 3], []]);
  });

  it.each([by('other'), '@cacheInvalidate(path: "user")'])(
    'is not an argument that was left out beside %s',
    async (directive) => {
      const field = `(id: ID, other: ID = 2): Payload ${by('id')} ${directive}`;
      const app = await withMutation(field, () => ({ user: { id: 2 } }), { sdl: SDL });
      await app.query('mutation { change { __typename } }');
      expect([app.cached(), app.reported]).toEqual([[1, 3], []]);
    },
  );
});

it("drops a mutable key's lists, where the result shows the row that an argument names", async () => {
  const change = () => {
    const before = app.posts.rows.get(7);
    app.posts.put({ id: 7, authorId: 2 });
    return { ...before, blogId: 1 };
  };
  const app = await withMutation('(id: ID = 7): Post @cacheInvalidate(arg: "id")', change, {
    sdl: 'extend type Post @cacheKey(fields: ["blogId"], unique: false, immutable: true)',
  });
  const source = '{ user(id: 2) { posts { id } } }';
  await app.query(source);
  await app.query('mutation { change { id } }');
  expect((await app.query(source)).data.user.posts).toHaveLength(3);
});
