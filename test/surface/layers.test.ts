import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { projectWithBuild } from '../support/built-package.js';
import { ROOT } from '../support/command.js';
import { ENTRY_POINTS, manifest } from '../support/manifest.js';

/** From the top down. A folder may import only from the rows below its own. */
const LAYERS = [
  ['apollo'],
  ['graphql'],
  ['index.ts'],
  ['redis', 'postgres', 'otel', 'loader'],
  ['cache'],
  ['write', 'tier'],
  ['load'],
  ['memory'],
  ['store'],
  ['keys'],
  ['common'],
];

/** Beyond these folders and Node's own modules, an entry point may load only what is listed. */
const CORE = ['cache', 'write', 'tier', 'load', 'memory', 'store', 'keys', 'common'];
const GRAPHQL = ['graphql/', 'loader/', 'dataloader', 'graphql', 'graphql-tag'];
const MAY_LOAD = {
  keyloader: ['loader/', 'dataloader'],
  'keyloader/dataloader': ['loader/', 'dataloader'],
  'keyloader/graphql': GRAPHQL,
  'keyloader/apollo': ['apollo/', ...GRAPHQL],
  'keyloader/redis': ['redis/'],
  'keyloader/postgres': ['postgres/'],
  'keyloader/otel': ['otel/', '@opentelemetry/api'],
};

/** What a file imports in any way: types, lazily or for its effects. */
function importsOf(file) {
  const code = readFileSync(file, 'utf8').replace(/^\s*(\/\/|\/?\*).*/gm, '');
  const specifiers = code.matchAll(/\b(?:from |import |import\(|require\()(['"])([^'"\s]+)\1/g);
  return [...specifiers].map(([, , name]) => (name[0] === '.' ? join(dirname(file), name) : name));
}

function importsIn(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name))
    .flatMap((from) => importsOf(from).map((to) => ({ from, to })));
}

/** Files that import each other by some route, or undefined if there are none. */
function cycleIn(imports) {
  const cleared = new Set();
  const search = (file, route) => {
    if (route.includes(file)) return [...route.slice(route.indexOf(file)), file];
    if (cleared.has(file)) return undefined;
    for (const { to } of imports.filter(({ from }) => from === file)) {
      const cycle = search(to.replace(/\.js$/, '.ts'), [...route, file]);
      if (cycle !== undefined) return cycle;
    }
    cleared.add(file);
  };
  return imports.reduce((cycle, { from }) => cycle ?? search(from, []), undefined);
}

const isFile = (specifier) => specifier.startsWith(ROOT);
const topOf = (base, file) => relative(base, file).split(sep)[0];
const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];

let project;
beforeAll(async () => {
  project = await projectWithBuild(import.meta.dirname);
});
afterAll(() => project?.remove());

describe('the source', () => {
  const src = join(ROOT, 'src');
  const layerOf = (file) => topOf(src, file).replace(/\.js$/, '.ts');
  const depthOf = (file) => LAYERS.findIndex((row) => row.includes(layerOf(file)));
  const imports = importsIn(src);

  it('has no folder outside the layers', () => {
    expect(readdirSync(src).toSorted()).toEqual(LAYERS.flat().toSorted());
  });

  it('imports only from lower layers', () => {
    const across = imports.filter(({ from, to }) => isFile(to) && layerOf(from) !== layerOf(to));
    expect(across.length).toBeGreaterThan(0);
    expect(across.filter(({ from, to }) => depthOf(to) <= depthOf(from))).toEqual([]);
  });

  it('exports no name from two files', () => {
    const declaration = /^export (?:\w+ )*?(?:class|interface|type|function\*?|const|let) (\w+)/gm;
    const filesByName = new Map();
    for (const file of readdirSync(src, { recursive: true }).filter((name) =>
      name.endsWith('.ts'),
    )) {
      for (const [, name] of readFileSync(join(src, file), 'utf8').matchAll(declaration)) {
        filesByName.set(name, new Set(filesByName.get(name)).add(file));
      }
    }
    expect([...filesByName.get('EntityCache')]).toEqual([join('cache', 'entity-cache.ts')]);
    expect([...filesByName].filter(([, files]) => files.size > 1)).toEqual([]);
  });

  it('imports only the packages that it declares, and never itself by name', () => {
    const declared = { ...manifest.dependencies, ...manifest.peerDependencies };
    const packages = imports.filter(({ to }) => !isFile(to) && !to.startsWith('node:'));
    expect(packages.length).toBeGreaterThan(0);
    expect(packages.filter(({ to }) => !Object.hasOwn(declared, packageOf(to)))).toEqual([]);
  });
});

describe('cycles between files', () => {
  it.each(['src', 'bench', 'soak', 'examples'])('are not in %s, through types either', (folder) => {
    const imports = importsIn(join(ROOT, folder));
    expect(imports.some(({ to }) => isFile(to))).toBe(true);
    expect(cycleIn(imports)?.map((file) => relative(ROOT, file))).toBeUndefined();
  });

  it('are found', () => {
    const imports = ['ab', 'bc', 'cd', 'db'].map(([from, to]) => ({
      from: `${from}.ts`,
      to: `${to}.js`,
    }));
    expect(cycleIn(imports)).toEqual(['b.ts', 'c.ts', 'd.ts', 'b.ts']);
  });
});

describe.each(ENTRY_POINTS)('$name', (entry) => {
  /** The folders and packages that can be reached from a built file. */
  function reachedFrom(path, extension) {
    const dist = join(project.installed, 'dist');
    const files = new Set([join(project.installed, path)]);
    const reached = new Set();
    for (const file of files) {
      for (const to of importsOf(file)) {
        if (isFile(to)) files.add(to.replace(/\.js$/, extension));
        if (!isFile(to)) reached.add(packageOf(to));
        else if (!CORE.includes(topOf(dist, to))) reached.add(`${topOf(dist, to)}/`);
      }
    }
    return [...reached].filter((name) => !name.startsWith('node:'));
  }

  it('loads only the folders and packages that it needs', () => {
    expect(MAY_LOAD[entry.name]).toEqual(expect.arrayContaining(reachedFrom(entry.default, '.js')));
  });

  it('needs no other package for its types', () => {
    const packages = reachedFrom(entry.types, '.d.ts').filter((name) => !name.endsWith('/'));
    expect([...MAY_LOAD[entry.name], 'dataloader']).toEqual(expect.arrayContaining(packages));
  });
});
