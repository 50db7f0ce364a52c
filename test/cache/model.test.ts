import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Journal } from '../../src/cache/invalidation/journal.js';
import { settle } from '../support/async.js';
import { LOCALES, PAGES, ReadModel, VALUES } from '../support/read-model.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const one = fc.constantFrom;
const weighted = (...choices) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const mostly = (usual, other) => one(usual, usual, usual, other);
const step = (op, fields = {}) =>
  fc.record({ op: fc.constant(op), sameTick: mostly(false, true), ...fields });
const where = { tenant: mostly(0, 1), locale: mostly(...LOCALES) };

const settings = fc.record({
  scoped: fc.boolean(),
  maxEntries: one(2, 4, 8, 100),
  eviction: one('s3-fifo', 'lru'),
  maxBatchSize: one(1, 100),
  ttl: mostly(1000, 60_000),
  expireAfter: mostly('write', 'access'),
  missingTtl: one(0, 1000),
  batchWait: mostly(0, 5),
  loadTimeout: fc.constant(2000),
  refresh: one(
    undefined,
    { after: [100, 100], batchWait: 5, backoff: 5 },
    { after: [100, 100], batchSize: 1, blockAfter: 500 },
  ),
});

const steps = (ways) =>
  fc.array(
    weighted(
      [
        10,
        step('read', {
          ...where,
          by: one('id', 'login', 'email', 'team', 'team'),
          at: fc.nat(3),
          page: one(...PAGES),
          passthrough: one(...new Array(7).fill(false), true),
        }),
      ],
      [
        4,
        step('change', {
          ...where,
          id: one(...VALUES.id),
          how: one(...ways),
          fields: fc.option(
            fc.record(
              {
                login: one(...VALUES.login),
                email: one(...VALUES.email, null),
                team: one(...VALUES.team),
              },
              { requiredKeys: [] },
            ),
          ),
        }),
      ],
      [8, step('answer', { at: fc.nat(9), fails: one(...new Array(5).fill(false), true) })],
      [1, step('abort', { at: fc.nat(9) })],
      [2, step('wait', { ms: one(5, 5, 100, 100, 600) })],
    ),
    { minLength: 1, maxLength: 80, size: 'max' },
  );

const pick = (items, at) => items[at % items.length];

function perform(model, { op, tenant: tenantAt, locale, at, ...rest }) {
  const tenant = pick(model.tenants, tenantAt);
  if (op === 'read') {
    const { by, page, passthrough } = rest;
    model.read({ tenant, locale, by, value: pick(VALUES[by], at), page }, passthrough);
  } else if (op === 'change') {
    model.change(tenant, rest.id, rest.fields, rest.how, locale);
  } else if (op === 'answer' && model.openCalls.length > 0) {
    model.finish(pick(model.openCalls, at), rest.fails);
  } else if (op === 'abort') {
    const pending = model.reads.filter((read) => read.pending);
    pick(pending, at)?.controller.abort();
  } else if (op === 'wait') {
    vi.advanceTimersByTime(rest.ms);
  }
}

const promisesHold = (ways) =>
  fc.asyncProperty(settings, steps(ways), async (options, script) => {
    const model = new ReadModel(options);
    try {
      for (const next of script) {
        perform(model, next);
        if (next.sameTick) continue;
        await settle();
        model.check();
      }
      await model.drain(vi.advanceTimersByTime);
    } finally {
      await model.cache.close();
    }
  });

const TOLD = ['id', 'login', 'email', 'set', 'set', 'invalidateEntity', 'partial', 'all'];
const run = {
  seed: Number(process.env.MODEL_SEED ?? 1),
  numRuns: Number(process.env.MODEL_RUNS ?? 400),
};

it('keeps its promises under any order of reads, writes, aborts, failures and late answers', () =>
  fc.assert(promisesHold(TOLD), run));

it('keeps its keys consistent when rows also change without notice', () =>
  fc.assert(promisesHold([...TOLD, ...new Array(8).fill('untold')]), run));

it('is caught giving a stale row once the stale-load check is taken out', async () => {
  vi.spyOn(Journal.prototype, 'markedSince').mockReturnValue(false);
  const { errorInstance } = await fc.check(promisesHold(TOLD), { ...run, endOnFailure: true });
  expect(errorInstance.message).toMatch(/^Stale/);
});
