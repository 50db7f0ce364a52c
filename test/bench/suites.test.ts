import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { CONTENDER_NAMES } from '../../bench/contenders/index.js';
import { bundle, ROOT } from '../../bench/harness/bundle.js';
import { drawChart } from '../../bench/harness/chart.js';
import { parseOptions } from '../../bench/harness/options.js';
import { toMarkdown } from '../../bench/harness/report.js';
import { runSuite } from '../../bench/harness/suite.js';
import { SUITES } from '../../bench/suites/index.js';
import { hasPostgres } from '../support/postgres.js';
import { hasRedis } from '../support/redis.js';

const NAMES = { suites: Object.keys(SUITES), contenders: CONTENDER_NAMES };

function quick(name, ...args) {
  const options = parseOptions(['--quick', '--from-source', ...args], NAMES);
  return runSuite(name, SUITES[name], options, () => {});
}

function expectMeasured(report) {
  expect(report.table.length).toBeGreaterThan(2);
  expect(report.targets.length).toBeGreaterThan(0);
  expect(toMarkdown(report)).not.toMatch(/Not measured|NaN|undefined|∞/);
}

function expectFullTable(report, lines) {
  expect(report.table.slice(1)).toHaveLength(lines);
  expect(report.table.flat()).not.toContain('–');
  expect(toMarkdown(report)).not.toMatch(/NaN|undefined|∞/);
}

function traceFile(bytes) {
  const folder = mkdtempSync(join(tmpdir(), 'keyloader-trace-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'tiny.trace.gz'), bytes);
  return join(folder, 'tiny.trace.gz');
}

it('leaves the built library out of a script, and finds it by its exports', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'keyloader-build-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  await bundle('suites/miss.ts', join(folder, 'script.cjs'), { fromSource: false });
  const script = readFileSync(join(folder, 'script.cjs'), 'utf8');
  expect(script).toContain(JSON.stringify(join(ROOT, 'dist', 'graphql', 'index.js')));
});

describe('a quick run', { tags: ['slow'], timeout: 180_000 }, () => {
  it.each([
    'warm',
    'warm-jit',
    'warm-jit-tenants',
    'miss',
    'memory',
    'scaling',
    'refresh',
    'write-behind',
  ])('gives a figure for every target of %s', async (name) => expectMeasured(await quick(name)));

  it.each([
    ['warm-tenants', 2, ['--only', 'map,keyloader']],
    ['miss-wide', 2, ['--only', 'keyloader,dataloader']],
    ['lists-warm', 14, []],
    ['lists-cold', 14, []],
    ['loader-hits', 8, []],
  ])('fills the table of %s', async (name, lines, args) => {
    expectFullTable(await quick(name, ...args), lines);
  });

  it('gives the hit ratio of a trace', async () => {
    const bytes = Buffer.alloc(16);
    for (const [at, key] of [7, 7, -1, -1].entries()) bytes.writeInt32BE(key, at * 4);
    const report = await quick('hit-ratio', '--trace', traceFile(gzipSync(bytes)));
    expectMeasured(report);
    expect(report.table[1]).toEqual(['tiny', '1', '50.00%', '50.00%', '0.00']);
  });

  it('refuses a file that is no trace', async () => {
    await expect(quick('hit-ratio', '--trace', traceFile('1\n2\n'))).rejects.toThrow('as gzip');
  });

  it('runs and draws the chosen contenders only, and judges no target without them', async () => {
    const report = await quick('warm', '--only', 'map,keyloader');
    expect(toMarkdown(report)).toContain('Not measured: no slower than any peer');
    const chart = drawChart([report.panel], 'a <machine>');
    expect(chart.match(/<g class="\w+"/g).sort()).toEqual(['<g class="ours"', '<g class="peer"']);
    expect(chart).toContain('a &lt;machine>');
    expect(chart).not.toContain('NaN');
  });

  it.skipIf(!hasPostgres)('finds no stale answer from keyloader on PostgreSQL', async () => {
    vi.stubEnv('DATABASE_URL', undefined);
    const report = await quick('mutations', '--only', 'keyloader,keyloader-wait,dataloader');
    expectMeasured(report);
    expect(report.targets.map((target) => target.figure)).toEqual([0, 0]);
  });

  it.skipIf(!hasPostgres || !hasRedis)('runs the application with every contender', async () => {
    const report = await quick('application');
    const staleAnswers = report.table.slice(1).map((row) => row.at(-1));
    expectMeasured(report);
    expect(staleAnswers).toEqual(['0', '0', '0', expect.any(String)]);
    expect(report.notes.at(-1)).toMatch(/of the others, 0 of [1-9]/);
  });

  it.skipIf(!hasPostgres)('runs the application on the feed, and counts the polls', async () => {
    const report = await quick('feed');
    const column = (heading) =>
      report.table
        .slice(1)
        .map((row) => Number(row[report.table[0].indexOf(heading)].replace(',', '')));
    const [reads, polls] = [column('SQL reads'), column('Of those, not loads')];
    expectMeasured(report);
    expect(column('Stale answers')).toEqual([0, 0, 0, 0, 0, 0]);
    expect(polls.map(Math.sign)).toEqual([1, 0, 1, 1, 0, 1]);
    expect(reads.map((all, at) => Math.sign(all - polls[at]))).toEqual([1, 1, 1, 1, 1, 1]);
  });

  it.skipIf(!hasPostgres)(
    'shares every loader of the application, with no stale answer',
    async () => {
      const report = await quick('any-loader');
      const column = (heading) =>
        report.table.slice(1).map((row) => row[report.table[0].indexOf(heading)]);
      expectMeasured(report);
      expectFullTable(report, 6);
      expect(column('Stale answers')).toEqual(['0', '0', '0', '0', '0', '0']);
      expect(column('Of those, not loads').map((polls) => polls !== '0')).toEqual([
        true,
        false,
        false,
        true,
        false,
        false,
      ]);
      for (const at of [0, 3])
        expect(Number.parseFloat(column('Fewer than DataLoader')[at])).toBeGreaterThan(0);
    },
  );

  it.skipIf(!hasPostgres)('runs the application on Mercurius, with no stale answer', async () => {
    const report = await quick('mercurius');
    expectMeasured(report);
    expectFullTable(report, 5);
    expect(report.table.slice(1).map((row) => row.at(-1))).toEqual(['0', '0', '0', '0', '0']);
  });

  it.skipIf(!hasPostgres)('finds that the feed adds no statement to a known load', async () => {
    const report = await quick('feed-costs');
    expectMeasured(report);
    expectFullTable(report, 8);
    expect(report.targets.find(({ claim }) => claim.includes('shape is known')).figure).toBe(0);
  });

  it.skipIf(!hasPostgres)('gives the costs of feed-writes', async () => {
    expectFullTable(await quick('feed-writes'), 12);
  });

  it.skipIf(!hasRedis)('gives a figure for every target of redis', async () => {
    expectMeasured(await quick('redis'));
  });
});

describe('the command line', () => {
  it.each([
    [['wram'], 'no suite "wram". Choose from: warm'],
    [['--only', 'map,lru'], 'no contender "lru"'],
    [['--trace', 'absent.gz'], 'no trace at absent.gz'],
  ])('refuses %j', (args, message) => {
    expect(() => parseOptions(args, NAMES)).toThrow(message);
  });
});
