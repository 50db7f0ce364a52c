import { describe, expect, it } from 'vitest';
import { EXECUTORS } from '../../bench/blog/executors.js';
import { expectedPost } from '../../bench/blog/operations.js';
import { postOf, teamOf, userOf } from '../../bench/blog/rows.js';
import { instantSource } from '../../bench/blog/source.js';
import { PEERS } from '../../bench/contenders/index.js';
import { makeTenantContender } from '../../bench/contenders/tenants.js';

/** Post 3 has another author for each. */
const SIZES = { a: { posts: 3, users: 3, teams: 2 }, b: { posts: 3, users: 2, teams: 2 } };

const sourceOf = (sizes) =>
  instantSource({ post: (id) => postOf(id, sizes), user: (id) => userOf(id, sizes), team: teamOf });

describe.each(['keyloader', 'map', ...PEERS.filter((name) => name !== 'dataloader')])(
  '%s with tenants',
  (name) => {
    async function setUp() {
      const sources = { a: sourceOf(SIZES.a), b: sourceOf(SIZES.b) };
      const { schema, context } = await makeTenantContender(name, new Map(Object.entries(sources)));
      const run = await EXECUTORS['graphql-js'](schema);
      async function ask(tenantId, more = {}) {
        const request = { tenantId, inTransaction: false, signal: new AbortController().signal };
        const { data, errors } = await run(context({ ...request, ...more }), { ids: ['3'] });
        if (errors) throw errors[0];
        return data.posts[0];
      }
      return { ask, loaded: () => [sources.a.given.rows, sources.b.given.rows] };
    }

    it("keeps each tenant's own rows", async () => {
      const { ask, loaded } = await setUp();
      for (const tenant of ['a', 'b', 'a', 'b']) {
        expect(await ask(tenant)).toEqual(expectedPost(3, SIZES[tenant]));
      }
      expect(loaded()).toEqual([3, 3]);
    });

    it('asks the source inside a transaction', async () => {
      const { ask, loaded } = await setUp();
      await ask('a');
      await ask('a', { inTransaction: true });
      expect(loaded()).toEqual([6, 0]);
    });

    it('refuses a request that has been aborted', async () => {
      const { ask } = await setUp();
      await expect(ask('a', { signal: AbortSignal.abort(new Error('gone')) })).rejects.toThrow(
        'gone',
      );
    });
  },
);
