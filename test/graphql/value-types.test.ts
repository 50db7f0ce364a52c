import { createSchemaCache } from 'keyloader/graphql';
import { expect, it, onTestFinished } from 'vitest';
import { ask, schemaOf } from '../support/graphql.js';

const SDL = `
  type User @cacheKey(name: "handle", fields: ["orgId", "login"], valueType: ["int", null]) {
    id: ID! @cacheKey(valueType: "int")
    boss: User @cacheLoad(from: "bossId")
  }
  type Query {
    user(id: ID!): User @cacheLoad
    member(orgId: ID!, login: String!): User @cacheLoad(by: "handle", arg: ["orgId", "login"])
  }
  type Mutation { ban(ids: [ID!]!): Boolean @cacheInvalidate(type: "User", arg: "ids") }
`;
const ROWS = [
  { id: 7, orgId: 1, login: 'ada', bossId: '008' },
  { id: 8, orgId: 1, login: 'bob', bossId: 'nobody' },
];
const GLOBAL_ID = btoa('User:8');

function served(options = {}, sdl = SDL) {
  const load = {
    id: (ids) => ROWS.filter((row) => ids.includes(row.id)),
    handle: (pairs) =>
      ROWS.filter((row) => pairs.some(([org, login]) => org === row.orgId && login === row.login)),
  };
  const cache = createSchemaCache({ types: { User: { scope: 'global', load, ...options } } });
  onTestFinished(() => cache.close());
  const schema = cache.apply(schemaOf(sdl, { Mutation: { ban: () => true } }), { guard: 'public' });
  const errors = [];
  cache.type('User').on('error', (error) => errors.push(error.message));
  return { schema, users: cache.type('User'), errors };
}

it("hands a batch function that compares with === the column's type, from arguments and parents", async () => {
  const { schema } = served();
  const query = `{
    user(id: "7") { boss { id boss { id } } }
    member(orgId: "01", login: "bob") { id }
    stranger: user(id: "${GLOBAL_ID}") { id }
  }`;
  for (const _ of ['cold', 'warm']) {
    expect(await ask(schema, query)).toEqual({
      data: { user: { boss: { id: '8', boss: null } }, member: { id: '8' }, stranger: null },
    });
  }
});

it('drops the type for a global id that nothing decodes, and says so', async () => {
  const { schema, users, errors } = served();
  await users.getMany('id', [7, 8]);
  const response = await ask(schema, `mutation { ban(ids: ["${GLOBAL_ID}", " 07"]) }`);
  expect(response).toEqual({ data: { ban: true } });
  expect([users.peek('id', 7), users.peek('id', 8)]).toEqual([undefined, undefined]);
  expect(errors).toEqual([
    expect.stringMatching(/^Mutation\.ban: .*dropped every cached User.* parse/),
  ]);
});

it('applies to what parse gives', async () => {
  const { schema, errors } = served({ keys: { id: { parse: (id) => atob(id).split(':')[1] } } });
  const { data } = await ask(schema, `{ user(id: "${GLOBAL_ID}") { id } }`);
  expect([data, errors]).toEqual([{ user: { id: '8' } }, []]);
});

it('refuses an unknown type at start-up', () => {
  expect(() => served({}, SDL.replace('"int")', '"serial")'))).toThrow(
    /User: keys.id.valueType must be "int", "bigint" or "uuid", but got "serial"/,
  );
});
