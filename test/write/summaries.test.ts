import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { gate, settle, track } from '../support/async.js';
import {
  allOf,
  cachedGroups,
  nodeIds,
  ReviewTable,
  reviewCache,
  warmGroups,
} from '../support/reviews.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function written(behind, options = {}) {
  const table = new ReviewTable();
  return reviewCache({ table, writer: { ...table.writer, behind }, ...options });
}

describe.each([
  ['through', undefined],
  ['behind', { wait: '1h' }],
])('written %s', (_, behind) => {
  it.each([
    ['an insert', (reviews) => reviews.save({ id: 7, shopId: 2, stars: 1 }), [3, 3], 7],
    ['a move', (reviews) => reviews.update('id', 1, (row) => ({ ...row, shopId: 2 })), [2, 3], 6],
    ['a remove', (reviews) => reviews.remove('id', 1), [2, 2], 5],
  ])('%s shows in the next count and page', async (_, write, counts, total) => {
    const { reviews } = written(behind);
    const read = async () => [
      await reviews.getMany('count', [1, 2]),
      (await reviews.getMany('page', [1, 2])).map(({ totalCount }) => totalCount),
      await reviews.get('total', []),
      (await reviews.get('all', [])).length,
    ];
    await read();
    await write(reviews);
    expect(await read()).toEqual([counts, counts, total, total]);
  });

  it('a row with an immutable key leaves other groups', async () => {
    const { reviews } = written(behind, { immutable: true });
    await warmGroups(reviews);
    await reviews.save({ id: 7, shopId: 2, stars: 1 });
    await reviews.flush();
    expect(cachedGroups(reviews)).toEqual(allOf(1, 3, 4));
  });
});

it('makes a count wait for the pending writes of its group, and no other', async () => {
  const table = new ReviewTable();
  const slow = gate();
  const save = (...args) => slow.promise.then(() => table.writer.save(...args));
  const { reviews } = reviewCache({
    table,
    writer: { ...table.writer, save, behind: { wait: '1h' } },
  });
  await reviews.update('id', 4, (row) => ({ ...row, stars: 5 }));
  const read = { filter: { minStars: 5 } };
  const [count, page] = [reviews.get('count', 2, read), reviews.get('page', 2, read)];
  const own = track(count);
  await settle();
  expect([own.state, await reviews.get('count', 1, read)]).toEqual(['pending', 0]);
  slow.open();
  expect([nodeIds(await page), await count]).toEqual([[4], 1]);
});
