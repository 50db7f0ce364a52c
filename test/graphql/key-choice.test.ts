import { versionInfo } from 'graphql';
import { describe, expect, it } from 'vitest';
import { blog, errorsOf } from '../support/graphql.js';

const TYPES = `
  type Page
    @cacheKey(name: "place", fields: ["site", "path"])
    @cacheKey(name: "shelf", fields: ["site", "topic"], unique: false)
    @cacheKey(fields: "site", unique: false) {
    id: ID! @cacheKey
    slug: String @cacheKey
  }
  input Place { site: Int!, path: String! }
  input One @oneOf { id: ID, slug: String, place: Place }
  input Plain { id: ID, slug: String, site: Int, path: String, locale: String }
  input Homely { id: ID, slug: String = "home" }
  input Outer { by: Plain, all: [Plain], draft: Boolean }`;

/** Gives the source calls of a request to the field `f`, as `[by, ...values, args]`, or its errors. */
async function reads(field, source, variables, { keys, wrap } = {}) {
  const calls = [];
  const load = (values, { by, args }) => {
    calls.push([by, ...values, ...(Object.keys(args).length > 0 ? [args] : [])]);
    return [];
  };
  const { query, schema } = blog({
    sdl: `${TYPES} extend type Query { f${field} }`,
    types: { Page: { load, keys } },
  });
  const { f } = schema.getQueryType().getFields();
  if (wrap) f.resolve = wrap(f.resolve);
  const { errors = [] } = await query(source, variables);
  for (const { extensions } of errors) expect(extensions.code).toBe('BAD_USER_INPUT');
  return [...calls, ...errors.map(({ message }) => /got (.*?):/.exec(message)?.[1] ?? message)];
}

const call = (args, header = '') => `query ${header} { f${args && `(${args})`} { id } }`;

describe("an argument's default", () => {
  const PAGE = '(id: ID, slug: String = "home"): Page @cacheLoad';

  it.each([
    ['id: 2', 'home'],
    ['id: 2, slug: "about"', 'about'],
  ])('is no key beside a required one, so (%s) passes %s on', async (args, slug) => {
    expect(await reads(PAGE.replace('ID', 'ID!'), call(args))).toEqual([['id', '2', { slug }]]);
  });

  it.each([
    ['', ['slug', 'home']],
    ['id: null', ['slug', 'home']],
    ['id: 2', ['id', '2']],
    ['slug: "about"', ['slug', 'about']],
    ['id: 2, slug: null', ['id', '2']],
    ['slug: null', 'no key'],
    ['id: 2, slug: "home"', 'several keys'],
  ])('with (%s) gives %j', async (args, expected) => {
    expect(await reads(PAGE, call(args))).toEqual([expected]);
  });

  it.each([
    ['String', {}, ['id', '2']],
    ['String', { coerced: null }, ['id', '2']],
    ['String', { coerced: 'home' }, 'several keys'],
    ['String = "home"', {}, 'several keys'],
  ])('beside a variable of %s, with %j, gives %j', async (type, variables, expected) => {
    // They are named like the properties of graphql 17's `variableValues`.
    const source = call('id: $sources, slug: $coerced', `($sources: ID = 2, $coerced: ${type})`);
    expect(await reads(PAGE, source, variables)).toEqual([expected]);
  });

  it.each([
    ['(id: ID, site: Int = 1, path: String)', 'path: "a"', ['place', [1, 'a']]],
    ['(id: ID, site: Int = 1, path: String)', 'id: 2', ['id', '2']],
    ['(id: ID, site: Int = 1, path: String)', 'id: 2, site: 1', ['id', '2', { site: 1 }]],
    ['(id: ID, site: Int = 1, path: String)', 'id: 2, site: 1, path: "a"', 'several keys'],
    ['(id: ID, site: Int!, path: String = "a")', 'id: 2, site: 1', ['id', '2', { site: 1 }]],
    ['(id: ID = 2, site: Int = 1, path: String)', 'path: "a"', ['place', [1, 'a']]],
    ['(id: ID, site: Int = 1, path: String = "a")', 'id: 2', ['id', '2']],
    ['(id: ID, site: Int = 1, path: String = "a")', '', ['place', [1, 'a']]],
    ['(id: ID, place: Place = { site: 1, path: "a" })', 'id: 2', ['id', '2']],
    ['(id: ID = 2, slug: String = "home")', 'slug: "home"', ['slug', 'home']],
    ['(id: ID = 2, slug: String = "home")', '', 'several keys'],
  ])('in f%s with (%s) gives %j', async (args, given, expected) => {
    expect(await reads(`${args}: Page @cacheLoad`, call(given))).toEqual([expected]);
  });

  it.each(['', 'id: [ID] = [1],'])("completes a composite of the client's key", async (other) => {
    const field = `(${other} site: Int, topic: String = "news"): [Page] @cacheLoad`;
    expect(await reads(field, call('site: 1'))).toEqual([['shelf', [1, 'news']]]);
  });

  it.each([undefined, {}])('is told by its value when info is %j', async (info) => {
    const wrap = (resolve) => (parent, args, context) => resolve(parent, args, context, info);
    const source = '{ a: f(id: 2) { id } b: f(id: 2, slug: "about") { id } }';
    expect(await reads(PAGE, source, {}, { wrap })).toEqual([['id', '2'], 'several keys']);
  });
});

describe("an input field's default", () => {
  const PAGE = '(by: Homely = { id: 7 }): Page @cacheLoad(arg: "by")';

  it.each([
    ['by: {}', ['slug', 'home']],
    ['by: { id: 2 }', ['id', '2']],
    ['by: { id: 2, slug: "home" }', 'several keys'],
    ['', ['id', '7']],
  ])('with (%s) gives %j', async (args, expected) => {
    expect(await reads(PAGE, call(args))).toEqual([expected]);
  });

  it.each([
    [{}, ['slug', 'home']],
    [{ id: 2 }, ['id', '2']],
    [{ id: 2, slug: 'about' }, 'several keys'],
    [{ id: 2, slug: 'home' }, versionInfo.major >= 17 ? 'several keys' : ['id', '2']],
  ])('in the variable %j gives %j', async (by, expected) => {
    expect(await reads(PAGE, call('by: $by', '($by: Homely)'), { by })).toEqual([expected]);
  });

  it('is told for each item of a list', async () => {
    const field = '(by: [Homely]): [Page] @cacheLoad(arg: "by")';
    const source = call('by: [{ id: 1 }, { id: 2, slug: "home" }, $by, {}]', '($by: Homely)');
    expect(await reads(field, source, { by: { id: 3 } })).toEqual([
      ['id', '1', '3'],
      ['slug', 'home'],
      'several keys',
    ]);
    expect(await reads(field, call('by: { id: 1 }'))).toEqual([['id', '1']]);
  });
});

describe('an input that picks the key', () => {
  it.each([
    ['One', '{ id: 1 }', [['id', '1']]],
    ['One', '{ slug: "a" }', [['slug', 'a']]],
    ['One', '{ place: { path: "a", site: 1 } }', [['place', [1, 'a']]]],
    ['One', 'null', []],
    ['Plain', '{ path: "a", site: 1 }', [['place', [1, 'a']]]],
    ['Plain', '{ id: 1, slug: null, site: null }', [['id', '1']]],
    ['Plain', '{ id: 1, locale: "de" }', [['id', '1', { by: { locale: 'de' } }]]],
    ['Plain', '{ site: 1, locale: "de" }', ['no key']],
    ['Plain', '{ id: 1, slug: "a" }', ['several keys']],
  ])('of %s, as %s, gives %j', async (type, value, expected) => {
    const field = `(by: ${type}): Page @cacheLoad(arg: "by")`;
    expect(await reads(field, call(`by: ${value}`))).toEqual(expected);
  });

  it('may be nested, alone or in a list whose items have their own args', async () => {
    const one = '(in: Outer): Page @cacheLoad(arg: "in.by")';
    expect(await reads(one, call('in: { by: { slug: "a" }, draft: true }'))).toEqual([
      ['slug', 'a', { in: { draft: true } }],
    ]);
    const many = '(in: Outer): [Page] @cacheLoad(arg: "in.all")';
    const items = '[{ id: 1 }, { id: 2, locale: "de" }, { id: 3 }]';
    expect(await reads(many, call(`in: { all: ${items} }`))).toEqual([
      ['id', '1', '3'],
      ['id', '2', { in: { all: { locale: 'de' } } }],
    ]);
    expect(await reads(many, call(''))).toEqual([]);
  });

  it('gives a list in order, in which a bad item fails alone', async () => {
    const { query } = blog({
      sdl: `input By { id: ID, login: String }
        extend type Query { f(by: [By]!): [User]! @cacheLoad(arg: "by") }`,
    });
    const response = await query(call('by: [{ login: "user2" }, null, {}, { id: 1 }]'));
    expect(response.data.f).toEqual([{ id: '2' }, null, null, { id: '1' }]);
    expect(errorsOf(response)).toEqual([
      'f.2: Query.f got no key: give exactly one of by.id, by.login.',
    ]);
  });

  it('may hold lists of values, and non-unique keys', async () => {
    const { query } = blog({
      sdl: `input By @oneOf { id: [ID!], authorId: ID }
        extend type Query { f(by: By!, first: Int): [Post] @cacheLoad(arg: "by", filter: "first") }`,
    });
    const { data } = await query(
      '{ a: f(by: { id: [7] }) { id } b: f(by: { authorId: 2 }, first: 1) { id } }',
    );
    expect(data).toEqual({ a: [{ id: '7' }], b: [{ id: '5' }] });
  });

  it("decodes with the picked key's parse", async () => {
    const keys = { slug: { parse: (slug) => slug.slice(1) } };
    const field = '(by: One): Page @cacheLoad(arg: "by")';
    expect(await reads(field, call('by: { slug: "/a" }'), {}, { keys })).toEqual([['slug', 'a']]);
  });

  it("is left whole for the primary key's parse", async () => {
    const keys = { id: { parse: ({ site, id }) => `${site}/${id}` } };
    const field = '(by: Plain): Page @cacheLoad(arg: "by")';
    expect(await reads(field, call('by: { site: 1, id: 2 }'), {}, { keys })).toEqual([
      ['id', '1/2'],
    ]);
  });

  it.each([
    ['One', '{ login: "user2" }', [1, 3]],
    ['One', 'null', []],
    ['[One]', '[{ id: 1 }, null, { login: "user3" }]', [2]],
    ['[One]', 'null', []],
    ['Plain', '{ id: 1, login: "user2" }', [3]],
    ['Plain', '{ id: 1 }', [2, 3]],
    ['Plain', '{}', [1, 2]],
    ['Plain', '{ login: null }', []],
  ])('invalidates by %s, as %s', async (type, value, left) => {
    const { query, cache } = blog({
      sdl: `input One @oneOf { id: ID, login: String }
        input Plain { id: ID, login: String = "user3" }
        type Mutation { drop(by: ${type}): Boolean @cacheInvalidate(type: "User", arg: "by") }`,
      resolvers: { Mutation: { drop: () => true } },
    });
    const users = cache.type('User');
    const reported = [];
    users.on('error', ({ code }) => reported.push(code));
    await users.getMany('id', [1, 2, 3]);
    expect((await query(`mutation { drop(by: ${value}) }`)).errors).toBeUndefined();
    expect([1, 2, 3].filter((id) => users.peek('id', id))).toEqual(left);
    expect(reported).toEqual(left.length === 0 ? ['BAD_KEY'] : []);
  });
});
