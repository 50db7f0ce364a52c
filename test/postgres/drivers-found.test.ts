import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { projectWithBuild } from '../support/built-package.js';
import { output } from '../support/command.js';
import { hasPostgres, startPostgres } from '../support/postgres.js';

/** `setUp` defines `feed` and `query`, and `later` runs once the feed is ready. */
const program = (imports, setUp, later = '') => `
  import { createCache } from 'keyloader';
  import { postgresFeed } from 'keyloader/postgres';
  ${imports}
  async function main() {
    const connectionString = process.argv[2];
    ${setUp}
    await query('DROP TABLE IF EXISTS shops');
    await query('CREATE TABLE shops AS SELECT 1 AS id, 1 AS stars');
    const shops = createCache({
      name: 'Shop',
      keys: { id: true },
      scope: 'global',
      load: async (ids) => (await query('SELECT * FROM shops WHERE id = ANY($1)', [ids])).rows,
      feed: feed.table('shops'),
    });
    const errors = [];
    shops.on('error', (error) => errors.push(error.message));
    await feed.install();
    await feed.ready();
    ${later}
    const isStored = (await shops.get('id', 1)) === shops.peek('id', 1);
    await query('UPDATE shops SET stars = 2');
    console.log(JSON.stringify({ isStored, stars: (await shops.get('id', 1)).stars, errors }));
    process.exit();
  }
  main();`;

const onPool = (options) => `
  const pool = new pg.Pool({ connectionString });
  const query = (text, values) => pool.query(text, values);
  const feed = postgresFeed({ maxLag: '1h', interval: '1h', ${options} });`;

const PG = `import pg from 'pg';`;
const STORED = { isStored: true, stars: 2, errors: [] };

describe.runIf(hasPostgres)('a program', { tags: ['slow'] }, () => {
  let project;
  let server;
  beforeAll(async () => {
    [project, server] = await Promise.all([projectWithBuild(import.meta.dirname), startPostgres()]);
  });
  afterAll(async () => {
    project?.remove();
    await server?.stop();
  });

  async function run(code, bundling) {
    let path = join(project.folder, 'main.js');
    writeFileSync(path, code);
    if (bundling !== undefined) {
      const outfile = join(project.folder, 'bundle.cjs');
      await build({ entryPoints: [path], outfile, bundle: true, platform: 'node', ...bundling });
      path = outfile;
    }
    return JSON.parse(await output(process.execPath, [path, server.url]));
  }

  it.each(['db: pool', 'db: { query }, drivers: [pg]'])(
    'caches in a bundle with %s',
    async (options) => {
      expect(await run(program(PG, onPool(options)), { minify: true })).toEqual(STORED);
    },
  );

  it('is told to name a driver that is bundled', async () => {
    const errors = [expect.stringContaining('drivers: [pg]')];
    const expected = { isStored: false, stars: 2, errors };
    expect(await run(program(PG, onPool('db: { query }')), {})).toEqual(expected);
  });

  it('caches in a bundle that leaves pg out', async () => {
    expect(await run(program(PG, onPool('db: { query }')), { external: ['pg'] })).toEqual(STORED);
  });

  it('caches from its first load with a pg that it loads after the feed is ready', async () => {
    const setUp = `
      const sql = postgres(connectionString, { onnotice() {} });
      let query = async (text, values) => ({ rows: await sql.unsafe(text, values) });
      const feed = postgresFeed({ db: { query }, maxLag: '1h', interval: '1h' });`;
    const later = `
      const pool = new (await import('pg')).Pool({ connectionString });
      query = (text, values) => pool.query(text, values);`;
    expect(await run(program(`import postgres from 'postgres';`, setUp, later))).toEqual(STORED);
  });

  it('hears of each failure that it leaves unhandled, and of no other', async () => {
    const code = `
      import { postgresFeed } from 'keyloader/postgres';
      ${PG}
      const heard = [];
      process.on('unhandledRejection', ({ code }) => heard.push(code));
      const db = new pg.Pool({ connectionString: process.argv[2], pipeline: true });
      const feed = postgresFeed({ db });
      const client = await db.connect();
      client.query('SELECT 1 / 0');
      await client.query('SELECT nothing').catch(() => {});
      client.release();
      await Promise.all([feed.close(), db.end()]);
      process.on('exit', () => console.log(JSON.stringify(heard)));`;
    expect(await run(code)).toEqual(['22012']);
  });

  it('caches with a PGlite that it imports and wraps', async () => {
    const setUp = `
      const lite = new PGlite();
      const query = (text, values) => lite.query(text, values);
      const feed = postgresFeed({ db: { query }, maxLag: '1h', interval: '1h' });`;
    const imports = `import { PGlite } from '@electric-sql/pglite';`;
    expect(await run(program(imports, setUp))).toEqual(STORED);
  });
});
