import { keyValueTier } from 'keyloader';
import { redisTier } from 'keyloader/redis';
import { createClient } from 'redis';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/async.js';

describe.each([
  ['redisTier({ client,', (options) => redisTier({ client: createClient(), ...options })],
  ['keyValueTier(store, {', (options) => keyValueTier(new Map(), options)],
])('%s … })', (call, make) => {
  test.each([
    [undefined, /a prefix, .* a version,/, `'my-app', version: buildId`, `'keyloader', version: 1`],
    [{ version: 3 }, /needs a prefix,/, `'my-app', version: 3`, `'keyloader', version: 3`],
    [{ prefix: 'shop' }, /needs a version,/, `'shop', version: buildId`, `'shop', version: 1`],
    [
      { prefix: 'shop', version: undefined },
      /needs a version,/,
      `'shop', version: buildId`,
      `'shop', version: 1`,
    ],
  ])('with %o is refused, with the line to write', async (options, lack, fresh, upgraded) => {
    const { code, message } = await failure(() => make(options));
    expect([code, message]).toEqual(['BAD_CONFIG', expect.stringMatching(lack)]);
    expect(message).toContain(`Write: ${call} prefix: ${fresh} }).`);
    expect(message).toContain(`write: ${call} prefix: ${upgraded} }).`);
    expect(message).toContain(`'keyloader' and the version 1 open what was stored without them`);
  });
});
