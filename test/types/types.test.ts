import { expect, it } from 'vitest';
import { run, tool } from '../support/command.js';

it('infers what the type tests expect, and compiles nothing that they forbid', async () => {
  expect(await run(tool('tsc'), ['-p', 'test/types'])).toMatchObject({ ok: true, stdout: '' });
});
