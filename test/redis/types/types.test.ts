import { expect, test } from 'vitest';
import { run, tool } from '../../support/command.js';

test('the tiers accept the real clients and stores under strict TypeScript', async () => {
  expect(await run(tool('tsc'), ['-p', 'test/redis/types'])).toMatchObject({
    ok: true,
    stdout: '',
  });
});
