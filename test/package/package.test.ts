import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, inject, it } from 'vitest';
import { blocksIn, readPage } from '../docs/page.js';
import { commandsIn, isKeyloader } from '../docs/shell.js';
import { output, ROOT, run, tool } from '../support/command.js';
import { ENTRY_POINTS, manifest } from '../support/manifest.js';
import { install, withRequire } from './consumer.js';

const fixture = (name) => readFileSync(join(import.meta.dirname, 'fixtures', name), 'utf8');

let scratch;
const released = inject('released');
const project = (name, packages) => install(join(scratch, name), packages);

beforeAll(() => {
  scratch = mkdtempSync(join(tmpdir(), 'keyloader-package-'));
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe('the tarball', () => {
  it('holds the build, the directives, the README, the changelog and the licence, and nothing else', async () => {
    const paths = (await output('tar', ['-tzf', released.tarball])).trim().split('\n');
    expect(paths.filter((path) => !/^package\/dist\/.*\.(js|d\.ts)$/.test(path)).sort()).toEqual([
      'package/CHANGELOG.md',
      'package/LICENSE',
      'package/README.md',
      'package/package.json',
      'package/schema/directives.graphql',
    ]);
  });

  it('satisfies publint', async () => {
    const args = ['run', released.tarball, '--strict', '--level', 'warning'];
    expect(await run(tool('publint'), args)).toMatchObject({ ok: true });
  });

  it('has the right types under every module resolution', async () => {
    const args = [released.tarball, '--exclude-entrypoints', 'schema/directives.graphql'];
    expect(await output(tool('attw'), args)).toContain('No problems found');
  });
});

describe.each([
  ['README.md', 0, 'gitUrl'],
  ['README.md', 1, 'tarball'],
  ['docs/servers.md', 0, 'tarball'],
])('the program of %s numbered %i, installed from the %s', (path, position, origin) => {
  let example;
  let app;
  beforeAll(async () => {
    const page = readPage(path);
    const [, , ...packages] = blocksIn(page, 'sh')
      .flatMap((block) => commandsIn(block.code))
      .find((words) => words[1] === 'install' && words.some(isKeyloader));
    example = blocksIn(page, 'js')[position];
    app = await project(
      `${origin}-${position}`,
      packages.map((name) => (isKeyloader(name) ? released[origin] : name)),
    );
  });

  it('runs by import', async () => {
    expect((await app.run('example.mjs', example.code)).trim()).toBe(example.prints);
  });

  it('runs by require', async () => {
    expect((await app.run('example.cjs', withRequire(example.code))).trim()).toBe(example.prints);
  });

  it('runs as a minified esbuild bundle, away from node_modules', async () => {
    const outfile = join(scratch, `${origin}-${position}-bundle.cjs`);
    // PGlite reads files that lie beside its code, so it alone stays where it is.
    const pglite = createRequire(join(app.folder, 'package.json')).resolve('@electric-sql/pglite');
    const { warnings } = await build({
      stdin: { contents: withRequire(example.code), resolveDir: app.folder },
      outfile,
      bundle: true,
      minify: true,
      platform: 'node',
      alias: { '@electric-sql/pglite': pglite },
      external: [pglite],
    });
    expect(warnings).toEqual([]);
    expect((await app.node(outfile)).trim()).toBe(example.prints);
  });
});

describe('with no peer installed', () => {
  let app;
  beforeAll(async () => {
    app = await project('alone', [released.tarball]);
  });

  it('the package brings only dataloader with it', () => {
    const installed = readdirSync(join(app.folder, 'node_modules'));
    expect(installed.filter((name) => name[0] !== '.')).toEqual(['dataloader', 'keyloader']);
  });

  it('keyloader and keyloader/dataloader work, as one copy for import and require', async () => {
    expect(JSON.parse(await app.run('core.mjs', fixture('core.mjs')))).toEqual({
      user: { id: 1, login: 'user1' },
      shared: true,
      oneClass: true,
      subclass: true,
    });
  });

  it('their types need no peer either', async () => {
    app.write(
      'core.mts',
      `import { createCache } from 'keyloader';
       import DataLoader from 'keyloader/dataloader';
       const cache = createCache({ name: 'User', keys: { id: true }, scope: 'global' });
       const options: DataLoader.Options<number, object> = { shared: { cache, by: 'id' } };
       new DataLoader(async () => [], options);`,
    );
    const args = ['core.mts', '--noEmit', '--strict', '--module', 'nodenext'];
    expect(await output(tool('tsc'), args, { cwd: app.folder })).toBe('');
  });
});

describe('with every peer installed', () => {
  let app;
  beforeAll(async () => {
    const tested = [...Object.keys(manifest.peerDependencies), '@types/node'].map(
      (name) => `${name}@${manifest.devDependencies[name]}`,
    );
    app = await project('peers', [released.tarball, ...tested, 'typescript@5.4', 'jest@30']);
  });

  it.each(ENTRY_POINTS.map((entry) => entry.name))(
    '%s gives import all that it gives require',
    async (name) => {
      const program = `
        import { createRequire } from 'node:module';
        import * as imported from '${name}';
        const required = createRequire(import.meta.url)('${name}');
        const exported = typeof required === 'function' ? { default: required } : required;
        console.log(Object.keys(exported).map((name) => imported[name] === exported[name]).join());`;
      expect(await app.run('names.mjs', program)).toMatch(/^true(,true)*\n$/);
    },
  );

  const COMPILERS = {
    'the oldest TypeScript': () => join(app.folder, 'node_modules/typescript/bin/tsc'),
    "the project's TypeScript": () => join(ROOT, 'node_modules/typescript/bin/tsc'),
  };

  it.each([
    ["the project's TypeScript", 'mts', 'nodenext', 'nodenext'],
    ["the project's TypeScript", 'cts', 'nodenext', 'nodenext'],
    ["the project's TypeScript", 'ts', 'preserve', 'bundler'],
    ['the oldest TypeScript', 'mts', 'nodenext', 'nodenext'],
    ['the oldest TypeScript', 'ts', 'commonjs', 'node10'],
  ])(
    'every entry point type-checks with %s, in a .%s file, as %s',
    async (compiler, extension, module, moduleResolution) => {
      const file = `consumer.${extension}`;
      // The one error shows that the compiler got as far as checking types.
      app.write(file, `0 satisfies string;\n${fixture('every-entry-point.ts')}`);
      const compilerOptions = {
        module,
        moduleResolution,
        target: 'es2022',
        lib: ['es2023'],
        types: ['node'],
        strict: true,
        noEmit: true,
        skipLibCheck: false,
      };
      app.write('tsconfig.json', JSON.stringify({ compilerOptions, files: [file] }));
      const args = [COMPILERS[compiler](), '--pretty', 'false'];
      const { stdout, stderr } = await run(process.execPath, args, { cwd: app.folder });
      // What a peer's own declarations get wrong under these settings is not ours to mend.
      const errors = `${stdout}${stderr}`
        .split(/\n(?=\S)/)
        .filter((error) => !/^node_modules\/(?!keyloader\/)/.test(error));
      expect(errors).toEqual([expect.stringContaining(`${file}(1,`)]);
    },
  );

  it("the drop-in works under Jest's module system", async () => {
    app.write('drop-in.test.js', fixture('under-jest.cjs'));
    const report = await app.node(
      'node_modules/jest/bin/jest.js',
      '--json',
      '--no-watchman',
      '--no-cache',
    );
    expect(JSON.parse(report)).toMatchObject({ success: true, numPassedTests: 2 });
  });

  it('loads under Jest when its timers were fake at import', async () => {
    app.write('fake.spec.js', fixture('fake-at-import.cjs'));
    const jest = ['node_modules/jest/bin/jest.js', '--json', '--no-watchman', '--no-cache'];
    const report = await app.node(...jest, 'fake.spec.js');
    expect(JSON.parse(report)).toMatchObject({ success: true, numPassedTests: 1 });
  });
});
