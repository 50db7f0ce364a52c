// @module-tag slow
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { expect, it, onTestFinished } from 'vitest';
import { projectWithBuild } from '../support/built-package.js';
import { ENTRY_POINTS } from '../support/manifest.js';

/** A module that exports each entry point as a namespace, so that shared types appear once. */
function joinEntryPoints(folder) {
  const lines = ENTRY_POINTS.map((entry) => {
    // API Extractor does not read `export =`.
    const file = join(folder, entry.types);
    writeFileSync(file, readFileSync(file, 'utf8').replace(/^export = /m, 'export default '));
    const alias = entry.name.replace('/', '_');
    return `import * as ${alias} from '${entry.default}';\nexport { ${alias} };\n`;
  });
  const joined = join(folder, 'all.d.ts');
  writeFileSync(joined, lines.join(''));
  return joined;
}

/** Every declaration that can be reached from an entry point, without comments. */
function reportOn(folder) {
  const entry = joinEntryPoints(folder);
  const compilerOptions = { module: 'nodenext', target: 'es2022', types: ['node'], strict: true };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(folder, 'package.json'),
    configObject: {
      projectFolder: folder,
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: 'report',
        reportFolder: folder,
        reportTempFolder: folder,
      },
      messages: { compilerMessageReporting: { default: { logLevel: 'error' } } },
    },
  });
  const errors = [];
  Extractor.invoke(config, {
    localBuild: true,
    messageCallback(message) {
      message.handled = true;
      if (message.logLevel === 'error') errors.push(message.formatMessageWithLocation(folder));
    },
  });
  const report = readFileSync(join(folder, 'report.api.md'), 'utf8');
  const declarations = /```ts\n(.*)```/s.exec(report)[1].replace(/^ *\/\/.*\n/gm, '');
  return { errors, declarations: `${declarations.trim()}\n`, undocumented: undocumentedIn(report) };
}

/** Types that only the compiler needs, which no user writes or reads. */
const PLUMBING = /^(IdObject|KeyvLike|Plugin(_\d)?|RequestListener|Result)$/;

/** The functions, classes, interfaces and members that have no doc comment. */
function undocumentedIn(report) {
  const declarations = report.matchAll(
    /^\/\/ @public(.*)\n(?:\/\/.*\n)*(?:function|class|interface) (\w+).*\n((?: .*\n)*)/gm,
  );
  return [...declarations]
    .filter(([, , name]) => !PLUMBING.test(name))
    .flatMap(([, tags, name, body]) => [
      ...(tags.includes('undocumented') ? [name] : []),
      ...[...body.matchAll(/\(undocumented\)\n *(.*)/g)].map(([, member]) => `${name}: ${member}`),
    ]);
}

it('has the public declarations of the report, which `npm run api:update` rewrites', async () => {
  const project = await projectWithBuild(import.meta.dirname);
  onTestFinished(project.remove);
  // What lies under node_modules counts as another package's, and is left out.
  const folder = join(project.folder, 'keyloader');
  renameSync(project.installed, folder);
  const { errors, declarations, undocumented } = reportOn(folder);
  expect([errors, undocumented]).toEqual([[], []]);
  await expect(declarations).toMatchFileSnapshot('api-report.txt');
});

// The report does not tell a class that is exported as a type from one that can be constructed.
it.each([
  ['keyloader', ['IndexedStore', 'KeyloaderError', 'createCache', 'createLoaders', 'keyValueTier']],
  ['keyloader/graphql', ['cacheTypeDefs', 'createSchemaCache']],
  ['keyloader/apollo', ['keyloaderPlugin']],
  ['keyloader/redis', ['redisTier']],
  ['keyloader/postgres', ['postgresFeed']],
  ['keyloader/otel', ['instrument']],
])('%s exports only these values: %j', async (name, values) => {
  expect(Object.keys(await import(name)).toSorted()).toEqual(values);
});
