import { extendSchema, graphql, parse } from 'graphql';
import { describe, expect, it, vi } from 'vitest';
import { failure } from '../support/async.js';
import { ask, blog, errorsOf, withMutation } from '../support/graphql.js';

const BY_ID = '(id: ID): Boolean @cacheInvalidate(type: "User", arg: "id")';

describe('a mutation with no resolver', () => {
  it('is refused by name if it has @cacheInvalidate, in a group too', async () => {
    const sdl = `type Edits { ban${BY_ID} }
      type Mutation { touch: User @cacheInvalidate, edits: Edits }`;
    const { code, message } = await failure(() => blog({ sdl }));
    expect(code).toBe('BAD_CONFIG');
    expect(message.split('\n- ').slice(1)).toEqual([
      expect.stringMatching(/^Edits\.ban: .*Set all resolvers, then apply.*\{ Edits: \{ ban: /),
      expect.stringMatching(/^Mutation\.touch: .*Set all resolvers, then apply/),
    ]);
  });

  it("is otherwise left to the server's fieldResolver", async () => {
    const { schema } = blog({ sdl: 'type Mutation { touch: User }' });
    const rootValue = { touch: vi.fn() };
    const fieldResolver = () => new Error('Forbidden.');
    const source = 'mutation { touch { id } }';
    const response = await graphql({ schema, source, rootValue, fieldResolver });
    expect([response.errors[0].message, rootValue.touch.mock.calls]).toEqual(['Forbidden.', []]);
  });
});

describe.each([
  ['the applied schema', (schema) => schema],
  ['a copy of it', (schema) => extendSchema(schema, parse('extend type Query { extra: Int }'))],
])('a wrapper on %s', (_, place) => {
  it.each([BY_ID, '(id: ID): User @cacheInvalidate', '(id: ID): User'])(
    'invalidates once for change%s, and not for a call that it refuses',
    async (field) => {
      const afterCommit = vi.fn();
      const result = field === BY_ID ? true : { id: 2 };
      const app = await withMutation(field, () => result, { afterCommit });
      const wrapped = place(app.schema);
      const change = wrapped.getMutationType().getFields().change;
      const { resolve } = change;
      change.resolve = (parent, args, context, info) =>
        context.isAdmin ? resolve(parent, { ...args }, context, info) : new Error('No.');
      // As the plugin does.
      const schema = app.cache.apply(wrapped);
      const source = `mutation { change(id: 2) ${field === BY_ID ? '' : '{ id }'} }`;

      expect(errorsOf(await ask(schema, source))).toEqual(['change: No.']);
      expect(app.cached()).toEqual([1, 2, 3]);
      await ask(schema, source, {}, { isAdmin: true });
      expect([app.cached(), afterCommit.mock.calls.length]).toEqual([[1, 3], 1]);
    },
  );
});
