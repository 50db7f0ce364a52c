// @module-tag slow
import { expect, it } from 'vitest';
import { output } from '../support/command.js';

it.each([
  ['view-counter', /^1000 views were stored by \d+ SQL statement/],
  ['victim-cache', /^6 reads missed the cache, and 5 reached the source/],
])(
  'examples/%s.ts passes its own checks, and exits',
  async (name, printed) => {
    const args = ['--import', 'tsx', `examples/${name}.ts`];
    expect(await output(process.execPath, args)).toMatch(printed);
  },
  150_000,
);
