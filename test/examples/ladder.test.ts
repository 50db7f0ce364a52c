// @module-tag slow
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { blocksIn, readPage } from '../docs/page.js';
import { ROOT, run } from '../support/command.js';

const stepFile = (name) => readFileSync(join(ROOT, 'examples/ladder', name), 'utf8');

it('changes only the import in its first step', () => {
  const changed = stepFile('0-dataloader.ts').replace("'dataloader'", "'keyloader/dataloader'");
  expect(stepFile('1-import.ts')).toBe(changed);
});

it('gives the same answers at each step, with the counts that the migration page shows', async () => {
  const args = ['--import', 'tsx', 'examples/ladder/main.ts'];
  const { ok, stdout, stderr } = await run(process.execPath, args, { cwd: ROOT });
  expect([ok, stderr]).toEqual([true, '']);
  expect(stdout).toContain('Every step gave the same answers to the same 210 requests.');

  const countsOf = (what) =>
    [...stdout.matchAll(new RegExp(`(\\d+) ${what}`, 'g'))].map(([, count]) => Number(count));
  const queries = countsOf('queries');
  expect(queries).toEqual([610, 610, 225, 75]);
  // A slow machine adds a poll to a request of over a second, and one for each idle minute.
  expect(countsOf('polls').map((polls) => polls > 150 && polls < 250)).toEqual([true, true]);

  const page = readPage('docs/migration.md');
  const table = readFileSync(join(ROOT, page.path), 'utf8').matchAll(
    /^\| \d .* \| (\d+) \| .* \|$/gm,
  );
  expect([...table].map(([, count]) => Number(count))).toEqual(queries);
  const [names] = blocksIn(page, 'text');
  expect(stdout.replace(/^ +/gm, '')).toContain(names.code);
}, 150_000);
