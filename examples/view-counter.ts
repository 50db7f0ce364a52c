// Counts page views in memory, and lets the database follow in a few batches.
import assert from 'node:assert/strict';
import { PGlite } from '@electric-sql/pglite';
import { createCache } from 'keyloader';

interface Page {
  id: number;
  path: string;
  views: number;
}

async function main(): Promise<void> {
  const db = new PGlite();
  await db.exec(`
    CREATE TABLE pages (id int PRIMARY KEY, path text UNIQUE NOT NULL, views int NOT NULL);
    INSERT INTO pages VALUES (1, '/', 0), (2, '/about', 0);`);
  const select = async (where: string, values: unknown): Promise<Page[]> =>
    (await db.query<Page>(`SELECT * FROM pages WHERE ${where} = ANY($1)`, [values])).rows;

  let statements = 0;
  const pages = createCache({
    name: 'Page',
    keys: { id: true, path: true },
    scope: 'global',
    load: { id: (ids) => select('id', ids), path: (paths) => select('path', paths) },
    writer: {
      async save(rows: Page[]) {
        statements++;
        await db.query(
          `INSERT INTO pages SELECT * FROM json_populate_recordset(NULL::pages, $1)
           ON CONFLICT (id) DO UPDATE SET path = excluded.path, views = excluded.views`,
          [rows],
        );
      },
      remove: (ids) => db.query('DELETE FROM pages WHERE id = ANY($1)', [ids]),
      behind: { wait: '5s' },
    },
  });
  pages.on('error', (error) => console.error('Some views were lost:', error));

  for (let visit = 0; visit < 1000; visit++) {
    const path = visit % 4 === 0 ? '/about' : '/';
    await pages.update('path', path, (page) => ({ ...page, views: page.views + 1 }));
  }
  assert.equal((await pages.get('id', 1))?.views, 750);

  // Without this, a process that is killed loses the views of its last five seconds.
  await pages.close();
  const { rows } = await db.query('SELECT views FROM pages ORDER BY id');
  assert.deepEqual(rows, [{ views: 750 }, { views: 250 }]);
  assert.ok(statements <= 10);
  console.log(`1000 views were stored by ${statements} SQL statement(s).`);
  await db.close();
}

void main();
