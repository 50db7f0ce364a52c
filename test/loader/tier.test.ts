import { keyValueTier } from 'keyloader';
import Keyv from 'keyv';
import { describe, expect, it } from 'vitest';
import { settle } from '../support/async.js';
import { FACES, inBatchFunction } from './loaders.js';

describe.each(FACES)('$name with a tier', ({ users }) => {
  /** A process whose tier has user 1, who has since changed without an invalidation. */
  async function behindTheSource() {
    const store = new Keyv();
    const [other, own] = [1, 2].map(() =>
      users({ tier: keyValueTier(store, { prefix: 'app', version: 1, timeout: '30s' }) }),
    );
    await other.loaderFor('id').load(1);
    await settle();
    own.source.put({ id: 1, name: 'new' });
    return { ...own, store };
  }

  it('reads what another process loaded', async () => {
    const { source, loaderFor } = await behindTheSource();
    expect((await loaderFor('login').load('user1')).name).toBeUndefined();
    expect(source.calls).toEqual([]);
  });

  it('takes no older record after clearAll, and nor does another request', async () => {
    const { loaderFor } = await behindTheSource();
    loaderFor('id').clearAll();
    expect((await loaderFor('id').load(1)).name).toBe('new');
  });

  it("takes no older record after a batch function's clearAll, and leaves it to others", async () => {
    const { loaderFor } = await behindTheSource();
    const loader = await inBatchFunction(() => loaderFor('id').clearAll());
    expect((await loaderFor('id').load(1)).name).toBeUndefined();
    expect((await loader.load(1)).name).toBe('new');
  });

  it('takes none that another request brought into memory since', async () => {
    const { loaderFor } = await behindTheSource();
    const loader = await inBatchFunction(() => loaderFor('id').clearAll());
    await loaderFor('id').load(1);
    expect((await loader.load(1)).name).toBe('new');
  });

  it('takes none that arrives by another key while it loads', async () => {
    const { source, loaderFor } = await behindTheSource();
    const loader = await inBatchFunction(() => loaderFor('id').clearAll());
    source.hold();
    const loading = loader.load(1);
    await settle();
    await loaderFor('login').load('user1');
    source.releaseAll();
    expect((await loading).name).toBe('new');
  });

  it('tells error listeners when clear does not reach the tier', async () => {
    const { cache, loaderFor, store } = await behindTheSource();
    store.set = store.delete = () => Promise.reject(new Error('down'));
    const errors = [];
    cache.on('error', (error) => errors.push(error));
    loaderFor('id').clear(1);
    await expect.poll(() => errors.map((error) => error.message).join()).toMatch(/invalidation/);
    expect(errors[0].code).toBe('TIER');
  });
});
