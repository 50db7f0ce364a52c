// @module-tag slow
import { Client } from 'pg';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { openDatabase } from '../../examples/blog/database.js';
import { startServer } from '../../examples/blog/server.js';
import { gate } from '../support/async.js';
import { startPostgres } from '../support/postgres.js';
import { until } from '../support/redis.js';
import { MODES, serveBlog } from './blog-server.js';
import { ask, post, withPostgres } from './blog-support.js';

const [ADA, BEN] = [1, 2];
const CURSORS = '{ edges { cursor } }';

/** Every page and count of the blog. */
const EVERYTHING = `{
  postCount
  posts { edges { node { id title commentCount likeCount comments ${CURSORS} taggings { tag { name } } } } }
  frontPage { id title }
  comments ${CURSORS}
  users(ids: [1, 2, 3, 4, 5, 6]) { login postCount postConnection { edges { node { title } } } }
  tags { postCount taggings ${CURSORS} }
  a: team(id: 1) { memberCount members(first: 9) { login } }
  b: team(id: 2) { memberCount members(first: 9) { login } }
  c: team(id: 3) { memberCount members(first: 9) { login } }
}`;

const cursorsOf = (connection) => connection.edges.map((edge) => edge.cursor).join();

describe.runIf(withPostgres).each(MODES)('the blog on PostgreSQL, $mode', ({ fed }) => {
  let postgres;
  let admin;
  let db;
  let server;
  let queries;
  const data = (query, viewerId) => ask(server.url, query, {}, viewerId);

  beforeAll(async () => {
    postgres = await startPostgres();
    admin = new Client(postgres.url);
    await admin.connect();
  });

  afterAll(async () => {
    await admin?.end();
    await postgres?.stop();
  });

  beforeEach(async () => {
    await admin.query('DROP SCHEMA IF EXISTS keyloader_blog CASCADE');
    db = await openDatabase(postgres.url);
    await db.query("INSERT INTO keyloader_blog.teams (name) VALUES ('Sales')");
    queries = [];
    server = await serveBlog(db, { fed, log: (sql) => queries.push(sql) });
  });

  afterEach(async () => {
    vi.restoreAllMocks();
    await server.close();
    await db.close();
  });

  /** What a server with an empty cache answers. */
  async function uncached(query) {
    const cold = await startServer(db, 0);
    return ask(cold.url, query).finally(cold.close);
  }

  /** Runs `sql` in a transaction that commits once `request` waits for its locks. */
  async function behindLocksOf(sql, request) {
    const other = new Client(postgres.url);
    await other.connect();
    await other.query(`BEGIN; ${sql}`);
    const answer = request();
    await until(async () => (await admin.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount);
    await other.query('COMMIT').finally(() => other.end());
    return answer;
  }

  describe('connections and counts', () => {
    it('pages through the root connection', async () => {
      const pages = [];
      for (let after = null, more = true; more; ) {
        const { posts } = await data(`{ posts(first: 4, after: ${JSON.stringify(after)}) {
          edges { cursor } pageInfo { hasNextPage endCursor }
        } }`);
        pages.push(cursorsOf(posts));
        ({ endCursor: after, hasNextPage: more } = posts.pageInfo);
      }

      expect(pages).toEqual(['6,5,4,3', '2,1']);
    });

    it('gives each parent its own page and count, with one query for each field', async () => {
      const { users } = await data(`{ users(ids: [3, 1, 2]) {
        postCount
        postConnection(first: 2) { edges { cursor } pageInfo { hasNextPage } }
        rest: postConnection(after: "2") ${CURSORS}
      } }`);

      expect(
        users.map(({ postCount, postConnection: page, rest }) => [
          postCount,
          cursorsOf(page),
          page.pageInfo.hasNextPage,
          cursorsOf(rest),
        ]),
      ).toEqual([
        [0, '', false, ''],
        [3, '3,2', true, '1'],
        [2, '5,4', false, ''],
      ]);
      expect(queries).toHaveLength(4);
    });

    it('orders the front page by the pins, as those come and go', async () => {
      const frontAfter = async (mutation) => {
        await data(`mutation { ${mutation} }`);
        const { frontPage } = await data('{ frontPage(first: 3) { id } }');
        return frontPage.map(({ id }) => id).join();
      };

      expect(await frontAfter('pinPost(id: 99) { id }')).toBe('6,5,4');
      expect(await frontAfter('pinPost(id: 1) { id }')).toBe('1,6,5');
      expect(await frontAfter('pinPost(id: 2) { id }')).toBe('2,1,6');
      expect(await frontAfter('pinPost(id: 1) { id }')).toBe('1,2,6');
      expect(await frontAfter('unpinPost(id: 1) { id }')).toBe('2,6,5');
      expect(await frontAfter('deletePost(id: 2)')).toBe('6,5,4');
    });

    it('stores the answers of every load', async () => {
      await data(EVERYTHING);
      queries.length = 0;
      await data(EVERYTHING);

      expect(queries).toEqual([]);
      expect(Object.values(server.cache.stats()).filter(({ unstored }) => unstored)).toEqual([]);
    });

    it('follows tags in both directions', async () => {
      const { tag, post } = await data(`{
        tag(name: "sql") { postCount taggings(first: 2) { edges { node { post { title } } } } }
        post(id: 2) { taggings { tag { name } } }
      }`);

      expect(tag.postCount).toBe(3);
      expect(tag.taggings.edges.map(({ node }) => node.post.title)).toEqual([
        'Query plans',
        'Index tips',
      ]);
      expect(post.taggings.map((each) => each.tag.name)).toEqual(['graphql', 'sql']);
    });

    it('asks nothing when warm', async () => {
      const cold = await data(EVERYTHING);
      queries.length = 0;

      expect(await data(EVERYTHING)).toEqual(cold);
      expect(queries).toEqual([]);
    });

    it.each([
      ['posts(first: 101)', 'first must be from 0 to 100'],
      ['posts(first: -1)', 'first must be from 0 to 100'],
      ['comments(after: "1 OR true")', 'after must be a cursor'],
    ])('refuses %s', async (field, message) => {
      expect((await post(server.url, `{ ${field} ${CURSORS} }`)).errors).toMatchObject([
        { message: expect.stringContaining(message), extensions: { code: 'BAD_USER_INPUT' } },
      ]);
    });
  });

  describe('a write', () => {
    /** The groups that were asked for, as `table:ids`. A root field has no ids. */
    const reloaded = () => {
      const groups = queries.map((sql) => {
        const [ids] = JSON.parse(sql.split(' -- ')[1]);
        return `${/keyloader_blog\.(\w+)/.exec(sql)[1]}:${Array.isArray(ids) ? ids.sort() : ''}`;
      });
      return [...new Set(groups)].sort().join(' ');
    };

    it.each([
      [
        'createPost(authorId: 2, title: "x") { id }',
        'comments:7 likes:7 posts: posts:2 taggings:7',
      ],
      ['editPost(id: 4, title: "x") { id }', 'posts: posts:2'],
      ['deletePost(id: 5)', 'comments: posts: posts:2 taggings:2'],
      ['addComment(postId: 4, text: "x") { id }', 'comments: comments:4'],
      ['deleteComment(id: 1) { id }', 'comments: comments:3'],
      ['tagPost(postId: 1, tagId: 3) { __typename }', 'taggings:1 taggings:3'],
      ['untagPost(postId: 4, tagId: 2) { __typename }', 'taggings:2 taggings:4'],
      ['likePost(postId: 4) { __typename }', 'likes:4'],
      ['unlikePost(postId: 5) { __typename }', 'likes:5'],
      ['createUser(login: "g", email: "g@example.com", name: "G", teamId: 3) { id }', 'users:3'],
      ['renameUser(id: 2, login: "x") { id }', 'users:1 users:2'],
      ['moveUser(id: 4, teamId: 3) { id }', 'users:2,3 users:4'],
      ['moveUser(id: 6, teamId: 3) { id }', 'users:3 users:6'],
    ])('shows, and reloads only its own groups: %s', async (mutation, groups) => {
      const before = await data(EVERYTHING);
      await data(`mutation { ${mutation} }`, ADA);
      queries.length = 0;
      const after = await data(EVERYTHING);

      expect(after).not.toEqual(before);
      expect(after).toEqual(await uncached(EVERYTHING));
      expect(reloaded()).toBe(groups);
      for (const stats of Object.values(server.cache.stats())) expect(stats.broadDrops).toBe(0);
    });

    it.skipIf(fed)('takes the team that a user left from the write, not the cache', async () => {
      const counts = async () =>
        Object.values(
          await data(`{ ${[1, 2, 3].map((id) => `t${id}: team(id: ${id}) { memberCount }`)} }`),
        ).map((team) => team.memberCount);
      await data('{ user(id: 1) { id } }');
      await behindLocksOf('UPDATE keyloader_blog.users SET team_id = 2 WHERE id = 1', () => {
        const told = vi.spyOn(server.cache.type('User'), 'invalidateEntity');
        return data('mutation { moveUser(id: 1, teamId: 3) { id } }').then(() => {
          expect(told.mock.calls).toMatchObject([[{ teamId: '3' }, { before: { teamId: '2' } }]]);
        });
      });

      expect(await counts()).toEqual([2, 2, 1]);
    });

    it('deletes a post that is being tagged, and tells the tag', async () => {
      const design = '{ tag(name: "design") { postCount } }';
      const { query } = db;
      let meanwhile;
      vi.spyOn(db, 'query').mockImplementation((...args) =>
        query(...args).catch(async (error) => {
          meanwhile = await data(design);
          throw error;
        }),
      );
      const deleted = await behindLocksOf('INSERT INTO keyloader_blog.taggings VALUES (1, 3)', () =>
        data('mutation { deletePost(id: 1) }'),
      );

      expect(deleted).toEqual({ deletePost: true });
      expect([meanwhile.tag.postCount, (await data(design)).tag.postCount]).toEqual([2, 1]);
    });

    it('gives null for a row that does not exist', async () => {
      const results = await data(
        `mutation {
          createUser(login: "g", email: "g", name: "g", teamId: 9) { id }
          editPost(id: "x", title: "x") { id }
          addComment(postId: 99, text: "x") { id }
          deleteComment(id: 99) { id }
          tagPost(postId: 1, tagId: 99) { __typename }
          untagPost(postId: 1, tagId: 1) { __typename }
          likePost(postId: 99) { __typename }
          unlikePost(postId: 1) { __typename }
        }`,
        ADA,
      );

      expect(Object.values(results)).toEqual(Array(8).fill(null));
    });
  });

  describe('node', () => {
    it('finds each type by its nodeId, in the entries that other fields have loaded', async () => {
      const found = await data(`{
        user(login: "ada") { nodeId } team(id: 1) { nodeId } post(id: 1) { nodeId }
        tag(name: "sql") { nodeId } comments(first: 1) { edges { node { nodeId } } }
      }`);
      const rows = [found.user, found.team, found.post, found.tag, found.comments.edges[0].node];
      queries.length = 0;
      const fields = rows.map(
        ({ nodeId }, at) => `n${at}: node(id: "${nodeId}") { __typename nodeId }`,
      );

      expect(Object.values(await data(`{ ${fields} }`))).toEqual(
        ['User', 'Team', 'Post', 'Tag', 'Comment'].map((__typename, at) => ({
          __typename,
          ...rows[at],
        })),
      );
      expect(queries).toEqual([]);
    });

    it('finds nothing for an id that names no row', async () => {
      for (const id of ['Post:99', 'Post:', 'Post:1:1', 'Like:3', 'constructor:1', '1', '']) {
        expect(await data(`{ node(id: "${id}") { nodeId } }`)).toEqual({ node: null });
      }
    });

    it("no longer finds a deleted post's comment", async () => {
      const read = '{ node(id: "Comment:1") { nodeId } }';
      expect((await data(read)).node).not.toBeNull();
      await data('mutation { deletePost(id: 3) }');

      expect(await data(read)).toEqual({ node: null });
    });
  });

  describe('viewerHasLiked', () => {
    /** The ids of the posts that the viewer is told it likes. */
    async function liked(viewerId) {
      const { posts } = await data('{ posts { edges { node { id viewerHasLiked } } } }', viewerId);
      return posts.edges.flatMap(({ node }) => (node.viewerHasLiked ? [node.id] : [])).join();
    }
    const ofAll = () => Promise.all([ADA, BEN, undefined].map(liked));
    const likeQueries = () => queries.filter((sql) => sql.includes('keyloader_blog.likes'));

    /** Keeps back the answers of the next `count` reads of likes, until `release`. */
    function holdLikes(count) {
      const [allRead, released] = [gate(), gate()];
      const { query } = db;
      let left = count;
      vi.spyOn(db, 'query').mockImplementation(async (sql, params) => {
        const rows = await query(sql, params);
        if (left === 0 || !/^SELECT.*keyloader_blog\.likes/s.test(sql)) return rows;
        if (--left === 0) allRead.open();
        await released.promise;
        return rows;
      });
      return { allRead: allRead.promise, release: released.open };
    }

    it("is each viewer's own when cold and when warm, at one query for each", async () => {
      for (const _ of ['cold', 'warm']) {
        expect([await liked(ADA), await liked(BEN), await liked()]).toEqual(['6,5', '3', '']);
        expect(likeQueries()).toHaveLength(2);
      }
    });

    it("is each viewer's own while both are loading", async () => {
      const held = holdLikes(2);
      const answers = Promise.all([ofAll(), ofAll()]);
      await held.allRead;
      expect(await liked()).toBe('');
      held.release();

      expect(await answers).toEqual(Array(2).fill(['6,5', '3', '']));
    });

    it("changes for the viewer who likes, and leaves the other's flags cached", async () => {
      await ofAll();
      await data('mutation { likePost(postId: 1) { __typename } }', BEN);
      await data('mutation { unlikePost(postId: 5) { __typename } }', ADA);
      queries.length = 0;

      expect(await ofAll()).toEqual(['6', '3,1', '']);
      expect(likeQueries().map((sql) => sql.split(' -- ')[1])).toEqual(
        expect.arrayContaining(['[["1"],["2"]]', '[["5"],["1"]]']),
      );
      expect(likeQueries()).toHaveLength(2);
    });

    it('keeps no flag that a like overtook', async () => {
      const held = holdLikes(1);
      const overtaken = liked(BEN);
      await held.allRead;
      await data('mutation { likePost(postId: 1) { __typename } }', BEN);
      held.release();
      await overtaken;

      expect(await ofAll()).toEqual(['6,5', '3,1', '']);
    });

    it("is each viewer's own while both like and unlike the same post", async () => {
      const read = '{ post(id: 1) { viewerHasLiked } }';
      const toggle = async (viewerId, likes) => {
        for (let turn = 0; turn < 15; turn++, likes = !likes) {
          await data(
            `mutation { ${likes ? 'like' : 'unlike'}Post(postId: 1) { __typename } }`,
            viewerId,
          );
          expect((await data(read, viewerId)).post.viewerHasLiked).toBe(likes);
          expect((await data(read)).post.viewerHasLiked).toBe(false);
        }
      };

      await Promise.all([toggle(ADA, true), toggle(BEN, false)]);
    });

    it('follows the mutations of one request', async () => {
      const payload = '(postId: 1) { post { viewerHasLiked likeCount } }';
      const results = await data(
        `mutation { a: likePost${payload} b: likePost${payload} c: unlikePost${payload} }`,
        BEN,
      );

      expect(Object.values(results).map(({ post }) => Object.values(post))).toEqual([
        [true, 1],
        [true, 1],
        [false, 0],
      ]);
    });

    it.each([undefined, 'nobody', '01'])('takes the viewer %s for anonymous', async (viewerId) => {
      await liked(ADA);
      const like = 'mutation { likePost(postId: 1) { __typename } }';

      expect(await liked(viewerId)).toBe('');
      expect((await post(server.url, like, {}, viewerId)).errors).toMatchObject([
        { extensions: { code: 'UNAUTHENTICATED' } },
      ]);
    });
  });
});
