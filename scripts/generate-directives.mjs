// Writes src/graphql/type-defs.ts from schema/directives.graphql, so that the package reads no
// file at run time. Run it after a change to the directives: npm run generate
import { readFileSync, writeFileSync } from 'node:fs';

const sdl = readFileSync(new URL('../schema/directives.graphql', import.meta.url), 'utf8');
const template = sdl.replace(/\\|`|\$\{/g, '\\$&').replace(/^(?=.)/gm, '  ');

writeFileSync(
  new URL('../src/graphql/type-defs.ts', import.meta.url),
  `// Generated from schema/directives.graphql by scripts/generate-directives.mjs. Do not edit.
import type { DocumentNode } from 'graphql';
import { gql } from 'graphql-tag';

/** The definitions of the four directives, to put beside your own type definitions. */
export const cacheTypeDefs: DocumentNode = gql\`
${template}\`;
`,
);
