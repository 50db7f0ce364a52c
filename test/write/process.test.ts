/** @module-tag slow */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { PGlite } from '@electric-sql/pglite';
import { expect, it, onTestFinished } from 'vitest';
import { output, ROOT } from '../support/command.js';
import { ids } from '../support/source.js';

it('has every acknowledged write on disk after SIGTERM', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'keyloader-writes-'));
  const args = ['--import', 'tsx', 'test/write/writing-process.ts', folder];
  const child = spawn(process.execPath, args, { cwd: ROOT, stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await closed;
    rmSync(folder, { recursive: true, force: true });
  });

  const lines = [];
  for await (const line of createInterface({ input: child.stdout })) {
    lines.push(line);
    if (line.startsWith('ready')) child.kill('SIGTERM');
  }
  expect(await closed).toEqual([0, null]);
  expect(lines.pop()).toBe('ready with 5 pending');

  const db = new PGlite(folder);
  const { rows } = await db.query('SELECT id FROM members ORDER BY id');
  await db.close();
  expect(ids(rows).map((id) => `saved ${id}`)).toEqual(lines);
}, 180_000);

it('stays alive for a pending write, its retry and its rate limit, and no longer', async () => {
  const program = `
    const { createCache } = require('./src/index.ts');
    let calls = 0;
    const save = ([row]) => {
      if (++calls === 1) throw new Error('down');
      console.log(row.id);
    };
    const cacheWith = (behind) =>
      createCache({ name: 'Row', keys: { id: true }, scope: 'global', writer: { save, remove() {}, behind } });
    const rows = cacheWith({ wait: 10, maxPerSecond: 4 });
    rows.save({ id: 1 });
    process.once('beforeExit', () => cacheWith({ wait: 0, maxPerSecond: 0.001 }).save({ id: 2 }));`;
  expect(await output(process.execPath, ['--import', 'tsx', '-e', program])).toBe('1\n2\n');
}, 150_000);
