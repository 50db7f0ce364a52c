/** @module-tag slow */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Client } from 'pg';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { readConfig } from '../../examples/blog/config.js';
import { openDatabase } from '../../examples/blog/database.js';
import { connectRedis } from '../../examples/blog/redis.js';
import { failure } from '../support/async.js';
import { output, tool } from '../support/command.js';
import { startPostgres } from '../support/postgres.js';
import { startRedis, until } from '../support/redis.js';
import { ask, Blog, sayWhatIsSkipped, withPostgres, withRedis } from './blog-support.js';

sayWhatIsSkipped();
afterEach(() => Blog.killAll());

/** Holds a port while `use` runs, and hangs up on whoever calls. */
async function withTakenPort(use) {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    await use(server.address().port);
  } finally {
    server.close();
  }
}

it.each(['examples/blog', 'soak'])('type-checks %s', async (folder) => {
  expect(await output(tool('tsc'), ['-p', folder])).toBe('');
});

it('prints its tour, keeps serving and logging its SQL, and stops on SIGINT', async () => {
  const blog = new Blog();
  const url = await blog.url();
  const steps = blog.stdout.split('\n\n').filter((step) => step.includes('SQL queries'));

  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
  const queries = steps.map((step) => Number(/SQL queries: (\d+)/.exec(step)[1]));
  expect(queries.slice(0, 8)).toEqual([1, 0, 0, 3, 0, 1, 1, 1]);
  expect(queries.slice(8, 17)).toEqual([1, 6, 0, 1, 2, 1, 2, 1, 1]);
  expect(queries.slice(17)).toEqual([1, 1, 1, 0, 1, 1, 0, 1, 1, 1]);
  expect(steps[12]).toContain('"commentCount":1,"comments":{"edges":[{"node":{"text":"First!"}}]}');
  expect(steps[14]).toContain('{"likeCount":1,"viewerHasLiked":true}');
  expect(steps[15]).toContain('{"likeCount":1,"viewerHasLiked":false}');
  expect(steps[0]).toMatch(/sql: SELECT .* lower\(email\).*\n {2}< .*"login":"ada"/);
  expect(steps[6]).toContain('"Fresh"');
  expect(steps[20]).toContain('< {"post":{"title":"Fresh"');
  expect(steps[21]).toContain('< {"post":{"title":"Edited in SQL"');
  expect(steps[24]).toContain('< {"frontPage":[{"title":"Edited in SQL"}');
  expect(steps[25]).toContain('< {"post":null}');

  expect(await ask(url, '{ user(login: "fay") { name } }')).toEqual({ user: { name: 'Fay' } });
  await until(() => blog.stdout.includes('[["fay"]]'));
  expect(await blog.stop('SIGINT')).toBe(0);
  expect(blog.stdout).toMatch(/Stopped\.\n$/);
  expect(blog.stderr).toBe('');
});

describe('settings', () => {
  it('takes port 4000, the embedded database and no Redis by default', () => {
    expect(readConfig({ PORT: '', REDIS_URL: '' })).toEqual({ port: 4000 });
  });

  it.each([
    ['PORT', 'http'],
    ['PORT', '65536'],
    ['PORT', '-1'],
    ['DATABASE_URL', 'mysql://me:secret@127.0.0.1/blog'],
    ['DATABASE_URL', 'postgres://me:secret@127.0.0.1:port/blog'],
    ['REDIS_URL', '127.0.0.1:6379'],
  ])('refuses %s=%s by name, and shows no password', async (name, value) => {
    const { message } = await failure(() => readConfig({ [name]: value }));

    expect(message).toMatch(new RegExp(`^${name} must `));
    expect(message).not.toContain('secret');
  });

  it('exits with the cause and the fix, and no stack, if the database does not answer', () =>
    withTakenPort(async (port) => {
      const blog = new Blog({ DATABASE_URL: `postgres://me:secret@127.0.0.1:${port}/blog` });

      expect(await blog.exitCode()).toBe(1);
      expect(blog.stderr).toMatch(/^Cannot set up the database: .+\nCheck DATABASE_URL.*\n$/);
      expect(blog.stderr).not.toContain('secret');
    }));

  it('names REDIS_URL if Redis does not answer', () =>
    withTakenPort(async (port) => {
      const { message } = await failure(connectRedis(`redis://127.0.0.1:${port}`));

      expect(message).toMatch(/^Cannot reach Redis: .+\nCheck REDIS_URL/);
    }));
});

describe.runIf(withPostgres)('on PostgreSQL', () => {
  let postgres;
  let databases = 0;

  async function sql(url, text) {
    const client = new Client(url);
    await client.connect();
    return (await client.query(text).finally(() => client.end())).rows;
  }

  async function newDatabase() {
    const name = `blog_${++databases}`;
    await sql(postgres.url, `CREATE DATABASE ${name}`);
    return postgres.url.replace(/postgres$/, name);
  }

  beforeAll(async () => {
    postgres = await startPostgres();
  });

  afterAll(() => postgres?.stop());

  it('seeds once when many start together', async () => {
    const url = await newDatabase();
    const opened = await Promise.all(Array.from({ length: 6 }, () => openDatabase(url)));
    await Promise.all(opened.map((db) => db.close()));

    expect(await sql(url, 'SELECT FROM keyloader_blog.users')).toHaveLength(6);
  });

  it('adds the tables that a database of users, teams and posts lacks', async () => {
    const url = await newDatabase();
    await (await openDatabase(url)).close();
    await sql(
      url,
      `SET search_path = keyloader_blog;
       DROP TABLE comments, taggings, tags, likes; DELETE FROM posts WHERE id = 3`,
    );
    await (await openDatabase(url)).close();

    expect(await sql(url, 'SELECT FROM keyloader_blog.posts')).toHaveLength(5);
    expect(await sql(url, 'SELECT text FROM keyloader_blog.comments')).toEqual([
      { text: 'Thanks!' },
    ]);
  });

  it("leaves the database's own tables alone, and keeps its changes over a restart", async () => {
    const DATABASE_URL = await newDatabase();
    await sql(DATABASE_URL, "CREATE TABLE users AS SELECT 'mine' AS note");
    const first = new Blog({ DATABASE_URL });
    await ask(await first.url(), 'mutation { renameUser(id: 1, login: "a\\"da") { id } }');
    expect(await first.stop('SIGTERM')).toBe(0);

    const second = new Blog({ DATABASE_URL });
    const { user } = await ask(await second.url(), '{ user(id: 1) { login posts { id } } }');
    expect(user).toEqual({ login: 'a"da', posts: [{ id: '3' }, { id: '2' }, { id: '1' }] });
    expect(await sql(DATABASE_URL, 'SELECT * FROM users')).toEqual([{ note: 'mine' }]);
  });

  it('shows a mutation and a plain UPDATE on two servers at once, with no Redis', async () => {
    const DATABASE_URL = await newDatabase();
    const blogs = [new Blog({ DATABASE_URL }), new Blog({ DATABASE_URL })];
    const urls = await Promise.all(blogs.map((blog) => blog.url()));
    const logins = () =>
      Promise.all(
        urls.map(async (url) => (await ask(url, '{ user(id: 6) { login } }')).user.login),
      );

    expect(await logins()).toEqual(['fay', 'fay']);
    await ask(urls[0], 'mutation { renameUser(id: 6, login: "faye") { id } }');
    expect(await logins()).toEqual(['faye', 'faye']);
    await sql(DATABASE_URL, "UPDATE keyloader_blog.users SET login = 'fae' WHERE id = 6");
    expect(await logins()).toEqual(['fae', 'fae']);
    expect(await Promise.all(blogs.map((blog) => blog.stop('SIGTERM')))).toEqual([0, 0]);
    expect(blogs.map((blog) => blog.stderr)).toEqual(['', '']);
  });

  it('names PORT if it is taken', () =>
    withTakenPort(async (port) => {
      const blog = new Blog({ DATABASE_URL: await newDatabase(), PORT: String(port) });

      expect(await blog.exitCode()).toBe(1);
      expect(blog.stderr).toMatch(/^Cannot listen on port \d+: .*EADDRINUSE.*\nSet PORT/);
    }));

  describe.runIf(withRedis)('with Redis', () => {
    let redis;

    beforeAll(async () => {
      redis = await startRedis();
    });

    afterAll(() => redis?.stop());

    it('shares rows and invalidations among the servers of one database only', async () => {
      const env = { DATABASE_URL: await newDatabase(), REDIS_URL: redis.url };
      const elsewhere = { ...env, DATABASE_URL: await newDatabase() };
      const blogs = [new Blog(env), new Blog(env), new Blog(elsewhere)];
      const [a, b, other] = await Promise.all(blogs.map((blog) => blog.url()));
      const login = async (url) => (await ask(url, '{ user(id: 6) { login } }')).user.login;
      const tierHits = async () => {
        const metrics = await (await fetch(`${b}metrics`)).text();
        return Number(
          /^keyloader_tier_hits_total\{keyloader_type="User".* (\d+)$/m.exec(metrics)[1],
        );
      };

      // Each round drops the row everywhere. On a busy machine, a read of Redis may time out.
      let name;
      await until(async () => {
        name = `fay-${Math.random()}`;
        const before = await tierHits();
        await ask(a, `mutation { renameUser(id: 6, login: "${name}") { id } }`);
        expect(await login(a)).toBe(name);
        await until(async () => (await login(b)) === name);
        return (await tierHits()) > before;
      });
      expect(await login(other)).toBe('fay');

      // A refresh would bring the change too, so there must have been none.
      await ask(a, 'mutation { renameUser(id: 6, login: "faye") { id } }');
      await until(async () => (await login(b)) === 'faye');
      expect(await (await fetch(`${b}metrics`)).text()).toMatch(
        /^keyloader_refreshes_total\{keyloader_type="User".* 0$/m,
      );

      await redis.stop();
      expect(await ask(b, '{ user(id: 5) { name } }')).toEqual({ user: { name: 'Eli' } });
      expect(await Promise.all(blogs.map((blog) => blog.stop('SIGTERM')))).toEqual([0, 0, 0]);
    });
  });
});
