import { createCache, createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it, vi } from 'vitest';
import { failure } from '../support/async.js';

function rates(fields = ['from', 'to']) {
  const load = vi.fn(async (values) => values.map(() => 100));
  const cache = createCache({
    name: 'Rate',
    scope: 'global',
    keys: { id: true, pair: { fields, unique: false } },
    aggregates: { total: { per: 'pair', load } },
  });
  return { cache, load };
}

const dropIn =
  (options) =>
  ({ cache, load }, value) =>
    new DataLoader(load, { ...options, shared: { cache, by: 'total' } }).load(value);

describe.each([
  ['get', ({ cache }, value) => cache.get('total', value)],
  ['createLoaders', ({ cache }, value) => createLoaders(cache).total.load(value)],
  ['the drop-in', dropIn({})],
  ['the drop-in with a cacheKeyFn', dropIn({ cacheKeyFn: JSON.stringify })],
])("a composite's object, given to %s,", (_, read) => {
  it('is refused for a field that the key does not declare, by name', async () => {
    const made = rates();
    const error = await failure(() => read(made, { from: 1, to: 2, currency: 'JPY' }));
    expect(error).toMatchObject({ code: 'BAD_KEY', message: expect.stringMatching(/"currency"/) });
    expect(error.message).not.toContain('JPY');
    expect(made.load).not.toHaveBeenCalled();
  });

  it('is refused for such a field below a dotted path', async () => {
    const made = rates(['from.city', 'to']);
    expect(await read(made, { from: { city: 1 }, to: 2 })).toBe(100);
    const error = await failure(() => read(made, { from: { city: 1, zone: 5 }, to: 2 }));
    expect(error.message).toContain('"from.zone"');
  });

  it('may have a field that is undefined', async () => {
    expect(await read(rates(), { from: 1, to: 2, currency: undefined })).toBe(100);
  });
});
