// @module-tag slow
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { projectWithBuild } from '../support/built-package.js';
import { ROOT } from '../support/command.js';
import { ENTRY_POINTS } from '../support/manifest.js';
import { problemsOf } from './check.js';
import { pagePaths, parsePage, readPage } from './page.js';

let project;
beforeAll(async () => {
  project = await projectWithBuild(join(ROOT, 'test/docs'));
});
afterAll(() => project?.remove());

describe('the code and links hold', () => {
  it.each(pagePaths())('in %s', async (path) => {
    expect((await problemsOf(readPage(path), project.folder)).join('\n')).toBe('');
  });
});

it("has an example that type-checks in the doc comment of each entry point's main function", async () => {
  const dist = join(project.installed, 'dist');
  const examples = readdirSync(dist, { recursive: true })
    .filter((path) => path.endsWith('.d.ts'))
    .flatMap((path) => [
      ...readFileSync(join(dist, path), 'utf8').matchAll(/@example\n(.*?)\*\//gs),
    ])
    .map(([, example]) => example.replace(/^ \*? ?/gm, ''));
  const unshown = ENTRY_POINTS.filter(({ name }) =>
    examples.every((example) => !example.includes(`from '${name}';`)),
  );
  const page = parsePage('docs/comments.md', examples.join('\n'));
  expect([unshown, page.blocks.length]).toEqual([[], examples.length]);
  expect(await problemsOf(page, project.folder)).toEqual([]);
});

describe('the checker', () => {
  const fence = (language, code) => `\`\`\`${language}\n${code}\n\`\`\`\n\n`;
  const STACK_FILE = 'test/package/stacks/orms/tsconfig.json';
  const check = (markdown) => problemsOf(parsePage('docs/sample.md', markdown), project.folder);

  it.each([
    [
      'a type error',
      `# A\n\n${fence('ts', '\nconst a: string = 1;')}`,
      'sample.md:5: error TS2322',
    ],
    [
      'a name of another block',
      fence('ts', 'const a = 1;') + fence('ts', 'a;'),
      ':6: error TS2304',
    ],
    ['an import that is not public', fence('ts', `import { Engine } from 'keyloader';`), 'TS2305'],
    ['a program that fails', fence('js', `throw new Error('broken');`), 'broken'],
    ['other output', fence('js', 'console.log(1);') + fence('text', '2'), 'does not print'],
    ['an unknown type', fence('graphql', 'type A { b: B }'), 'Unknown type "B"'],
    ['a bad directive value', fence('graphql', 'type A { b: ID @cacheKey(unique: 1) }'), 'unique'],
    ['a broken query', fence('graphql', '{ user('), 'Syntax Error'],
    ['broken JSON', fence('json', '{ a }'), 'JSON'],
    ['an unknown script', fence('sh', 'npm install && npm run nothing'), 'npm run nothing'],
    ['an untested package', fence('sh', 'npm install keyloader left-pad'), 'left-pad'],
    ['another language', fence('sql', 'select 1'), 'nothing checks "sql"'],
    ['a block with no language', `- item\n\n  \`\`\`\n  a\n  \`\`\`\n`, ':3: nothing checks ""'],
    ['an excerpt of no file', fence('ts test/package/stacks/none.ts', 'a;'), 'ENOENT'],
    ['an excerpt of an untested file', fence('text LICENSE', 'MIT License'), 'is not under'],
    [
      'an excerpt that has drifted',
      fence(`json ${STACK_FILE}`, '"strict": false,'),
      'not an excerpt',
    ],
    ['an excerpt of part of a line', fence(`json ${STACK_FILE}`, '"strict"'), 'not an excerpt'],
    ['a link to no file', '| a |\n|---|\n| [b](nothing.md) |', 'leads to no file'],
    ['a link to no heading', '# One\n\n[two](#two)', 'leads to no heading'],
  ])('finds %s', async (_, markdown, problem) => {
    expect(await check(markdown)).toEqual([expect.stringContaining(problem)]);
  });

  it('passes a sound page', async () => {
    const markdown = [
      '## `get(by, value)` and *more*\n\n[a](#getby-value-and-more) [b](../LICENSE)\n\n',
      fence('js', `console.log(typeof require('keyloader').createCache);`),
      fence('text', 'function'),
      fence(`ts ${STACK_FILE}`, '"outDir": "out",\n"strict": true,'),
      fence('sh', 'PORT=4001 npm start   # serves'),
    ];
    expect(await check(markdown.join(''))).toEqual([]);
  });
});
