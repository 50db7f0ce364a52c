import { Pool } from 'pg';
import postgres from 'postgres';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { endpointOf, forgetSockets, leadAlike } from '../../src/postgres/drivers/endpoints.js';
import { Folder } from '../support/daemon.js';
import { hasPostgres, startPostgres } from '../support/postgres.js';
import { fedCache, quietFeed } from './databases.js';

const SHOPS = 'CREATE TABLE shops (id int PRIMARY KEY); INSERT INTO shops VALUES (1)';

describe.runIf(hasPostgres)('postgres.js beside a feed on a pg pool', { tags: ['slow'] }, () => {
  let folders;
  let server;
  let usual;
  beforeAll(async () => {
    folders = [1, 2].map(() => new Folder('keyloader-socket-'));
    server = await startPostgres([`unix_socket_directories=${folders.map(({ path }) => path)}`]);
    const { port, password } = server;
    usual = { host: '127.0.0.1', port, password, user: 'postgres', database: 'postgres' };
    const [first, other] = ['postgres', 'other'].map(
      (database) => new Pool({ ...usual, database }),
    );
    await first.query(`${SHOPS}; CREATE ROLE reader LOGIN PASSWORD '${password}'`);
    await first.query('GRANT SELECT ON shops TO reader');
    await first.query('CREATE DATABASE other');
    await other.query(SHOPS);
    await Promise.all([first.end(), other.end()]);
  });
  afterAll(async () => {
    await server?.stop();
    for (const folder of folders) folder.remove();
  });

  async function read(ofDriver, { ofFeed = {}, connectsFirst = false } = {}) {
    const db = new Pool({ ...usual, ...ofFeed });
    const sql = postgres({ ...usual, max: 1, ...ofDriver });
    onTestFinished(() => Promise.all([db.end(), sql.end()]));
    if (connectsFirst) await sql`SELECT`;
    const feed = quietFeed(db);
    const { cache, errors } = fedCache({
      name: 'Shop',
      keys: { id: true },
      load: (ids) => sql`SELECT ${sql('id')} FROM shops WHERE id IN ${sql(ids)}`,
      feed: feed.table('shops'),
    });
    await feed.install();
    await feed.ready();
    expect(await cache.get('id', 1)).toEqual({ id: 1 });
    return [cache.peek('id', 1) !== undefined, ...errors.map(({ message }) => message)];
  }

  const socket = (at) => ({ host: folders[at].path });
  const ELSEWHERE = [false, expect.stringContaining('another database')];

  it.each(
    Object.entries({
      'as localhost': () => read({ host: 'localhost' }),
      'as another user': () => read({ user: 'reader' }),
      'by a socket': () => read(socket(0)),
      "by a socket's path, with the default port": () =>
        read({ path: `${folders[0].path}/.s.PGSQL.${server.port}`, port: undefined }),
      'by a socket that was open before': () => read(socket(0), { connectsFirst: true }),
      'by TCP, where the feed has a socket': () => read({}, { ofFeed: socket(0) }),
      "by the feed's socket": () => read(socket(0), { ofFeed: socket(0) }),
    }),
  )('is stored %s', async (_, run) => expect(await run()).toEqual([true]));

  it('is not stored from another database, whose table has the same name', async () => {
    expect(await read({ database: 'other' })).toEqual(ELSEWHERE);
  });

  it("is not stored by another socket than the feed's, which may be another server's", async () => {
    expect(await read(socket(1), { ofFeed: socket(0) })).toEqual(ELSEWHERE);
  });
});

it.each([
  ['db.example', 5432, true],
  ['db.example', 6432, false],
  ['replica.example', 5432, false],
  ['localhost', 5432, false],
  [null, 5432, false],
])('tells whether %s:%i leads to a server that is not local', (host, port, expected) => {
  onTestFinished(forgetSockets);
  const remote = endpointOf('db.example', '5432', 'shop');
  expect(leadAlike(endpointOf(host, port, 'shop'), remote)).toBe(expected);
});
