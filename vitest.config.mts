import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(`src/${path}`, import.meta.url));

const isQuick = process.argv.includes('--tags-filter=!slow');

/** vitest would start a process for each of these files, only to skip its tests. */
function whollySlow(): string[] {
  return readdirSync('test', { recursive: true, encoding: 'utf8' })
    .map((name) => `test/${name}`)
    .filter((path) => path.endsWith('.test.ts') && readFileSync(path).includes('@module-tag slow'));
}

export default defineConfig({
  resolve: {
    alias: [
      // Without this, graphql loads once as ESM and once as CommonJS, which Apollo refuses.
      { find: /^graphql$/, replacement: 'graphql/index.js' },
      { find: /^keyloader$/, replacement: source('index.ts') },
      { find: /^keyloader\/dataloader$/, replacement: source('loader/dataloader.ts') },
      { find: /^keyloader\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  // As Node does, so that the source gets the same build of graphql 17 as other packages.
  ssr: { resolve: { conditions: ['module-sync', 'node', 'development|production'] } },
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/package/**', '**/.scratch-*/**', ...(isQuick ? whollySlow() : [])],
    tags: [
      {
        name: 'slow',
        description:
          'Failovers, child processes, PGlite, long models, benchmarks and builds of the release',
      },
    ],
    // The default leaves a core idle, which on two cores doubles the time.
    maxWorkers: '100%',
    globalSetup: ['test/support/say-skipped.ts', 'test/support/postgres-template.ts'],
    setupFiles: ['test/support/check-runtime.ts'],
    // A function that waits for V8's background compiler keeps what it closes over from collection.
    execArgv: ['--expose-gc', '--no-concurrent-recompilation'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
