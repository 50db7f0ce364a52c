import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, normalize, relative } from 'node:path';
import { ROOT, run, tool } from '../support/command.js';
import { blocksIn, readPage } from './page.js';
import { commandProblems } from './shell.js';

/** The folders whose files other tests compile and run. */
const TESTED = ['test/package/stacks/', 'examples/ladder/'].map(normalize);

/** Each gives the problems of one block. TypeScript is checked a page at a time. */
const CHECKS = {
  ts: () => [],
  text: () => [],
  diff: ({ code }) =>
    /^(- .+\n\+ .+\n)+$/.test(`${code}\n`) ? [] : ['Give pairs of a - and a + line.'],
  js: programProblems,
  graphql: graphqlProblems,
  json: ({ code }) => {
    JSON.parse(code);
    return [];
  },
  sh: ({ code }) => commandProblems(code),
};

/** All that is wrong with a page. `folder` is a project in which keyloader is installed. */
export async function problemsOf(page, folder) {
  const problems = [...linkProblems(page), ...(await typeProblems(page, folder))];
  for (const block of page.blocks) {
    const found = await blockProblems(block, folder).catch((error) => [error.message]);
    problems.push(...found.map((problem) => `${page.path}:${block.line}: ${problem}`));
  }
  return problems;
}

async function blockProblems(block, folder) {
  if (block.file !== undefined) return excerptProblems(block);
  if (Object.hasOwn(CHECKS, block.language)) return CHECKS[block.language](block, folder);
  return [`nothing checks "${block.language}" blocks. Use ${Object.keys(CHECKS).join(', ')}.`];
}

function excerptProblems({ file, code }) {
  if (!TESTED.some((folder) => normalize(file).startsWith(folder)))
    return [`${file} is not under ${TESTED.join(' or ')}.`];
  const lines = (text) => `\n${text.trim().replace(/^ +/gm, '')}\n`;
  const whole = lines(readFileSync(join(ROOT, file), 'utf8'));
  return whole.includes(lines(code)) ? [] : [`the block is not an excerpt of ${file}.`];
}

function linkProblems(page) {
  return page.links.flatMap((link) => {
    if (/^[a-z]+:/.test(link)) return [];
    const [file, anchor] = link.split('#').map(decodeURIComponent);
    const path = file === '' ? page.path : join(dirname(page.path), file);
    const isOwn = path === page.path;
    if (!isOwn && (path.startsWith('..') || !existsSync(join(ROOT, path)))) {
      return [`${page.path}: the link ${link} leads to no file.`];
    }
    if (anchor === undefined || !path.endsWith('.md')) return [];
    const { anchors } = isOwn ? page : readPage(path);
    return anchors.includes(anchor) ? [] : [`${page.path}: the link ${link} leads to no heading.`];
  });
}

async function typeProblems(page, folder) {
  const name = basename(page.path, '.md');
  const origins = new Map();
  const add = (file, origin, code) => {
    origins.set(file, origin);
    writeFileSync(join(folder, file), code);
  };
  for (const { line, code, file } of blocksIn(page, 'ts')) {
    if (file !== undefined) continue;
    // Padded, so that the compiler's line numbers are the page's.
    add(`${name}.${line}.ts`, page.path, `${'\n'.repeat(line)}${code}\nexport {};\n`);
  }
  if (origins.size === 0) return [];
  const prelude = join(ROOT, `test/docs/preludes/${name}.d.ts`);
  // As a .d.ts it would go unchecked, and a misspelt type in it would be `any`.
  if (existsSync(prelude)) add(`${name}.ts`, relative(ROOT, prelude), readFileSync(prelude));

  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'nodenext',
    moduleDetection: 'legacy',
    target: 'es2022',
    lib: ['es2023'],
    types: ['node'],
  };
  const config = join(folder, `${name}.tsconfig.json`);
  writeFileSync(config, JSON.stringify({ compilerOptions, files: [...origins.keys()] }));
  const result = await run(tool('tsc'), ['-p', config, '--pretty', 'false'], { cwd: folder });
  if (result.ok) return [];
  return `${result.stdout}${result.stderr}`
    .trim()
    .split(/\n(?=\S)/)
    .map((error) =>
      error.replace(/^(.+?)\((\d+),\d+\)/, (_, file, at) => `${origins.get(file) ?? file}:${at}`),
    );
}

async function programProblems({ code, prints }, folder) {
  const file = /\brequire\(/.test(code) && !/^import /m.test(code) ? 'main.cjs' : 'main.mjs';
  writeFileSync(join(folder, file), code);
  const { ok, stdout, stderr } = await run(process.execPath, [file], { cwd: folder });
  if (!ok) return [`the program failed:\n${stderr}`];
  if (prints === undefined || prints.trim() === stdout.trim()) return [];
  return [`the program does not print the text block after it, but:\n${stdout}`];
}

function graphqlProblems({ code }, folder) {
  const require = createRequire(join(folder, 'package.json'));
  const graphql = require('graphql');
  const document = graphql.parse(code);
  if (document.definitions.every(graphql.isExecutableDefinitionNode)) return [];

  const whole = graphql.concatAST([require('keyloader/graphql').cacheTypeDefs, document]);
  const schema = /@(key|link)\(/.test(code)
    ? require('@apollo/subgraph').buildSubgraphSchema(whole)
    : graphql.buildASTSchema(whole);
  return [
    ...graphql.validateSchema(schema),
    // Building a schema checks the names of a directive's arguments, but not their values.
    ...directiveValueErrors(graphql, schema, document),
  ]
    .map((error) => error.message)
    .filter((message) => message !== 'Query root type must be provided.');
}

function directiveValueErrors(graphql, schema, document) {
  const errors = [];
  graphql.visit(document, {
    Directive(node) {
      if (!node.name.value.startsWith('cache')) return;
      try {
        graphql.getArgumentValues(schema.getDirective(node.name.value), node);
      } catch (error) {
        errors.push(error);
      }
    },
  });
  return errors;
}
