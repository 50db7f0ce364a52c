// @module-tag slow
import fc from 'fast-check';
import { afterEach, beforeEach, it, vi } from 'vitest';
import { IDS, TransactionModel } from './transaction-model.js';

const one = fc.constantFrom;
const rarely = (odds) => one(...new Array(odds - 1).fill(false), true);
const step = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});

/** One of the two requests that have transactions, or the tenant of a caller who has none. */
const request = one(0, 0, 1);
const who = one('a', 'a', 'a', 'b', 0, 0, 0, 1);
const name = { by: one('id', 'id', 'login'), id: one(IDS[0], ...IDS) };
const write = {
  ...name,
  verb: one('save', 'save', 'update', 'update', 'remove'),
  passthrough: rarely(4),
};

const STEPS = [
  step(10, 'write', { who, ...write }),
  step(4, 'read', { who, ...name }),
  step(6, 'answer', { at: fc.nat(5), fails: rarely(6) }),
  step(3, 'answerAll'),
  step(2, 'end', { who: request, commits: fc.boolean() }),
  step(2, 'elapse', { ms: one(100, 100, 500) }),
];
const CHANGE = step(4, 'changeContext', {
  who: request,
  what: one('tenant', 'transaction'),
  early: fc.boolean(),
  ...write,
});

const options = {
  maxEntries: one(1, 100, 100),
  ttl: one(0, '1h', '1h'),
  missingTtl: one(0, '1h'),
  tier: fc.boolean(),
};
const behind = fc.record({
  wait: one(0, 100, 1000),
  batchSize: one(1, 100),
  concurrency: one(1, 3),
});

async function play(settings, script) {
  const model = new TransactionModel(settings);
  for (const each of script) await model.step(each);
  await model.finish();
}

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

it.each([
  ['through', options, STEPS],
  ['behind', { ...options, behind }, STEPS],
  ['through contexts that change', options, [...STEPS, CHANGE]],
])(
  'written %s, transactions never hang and keep their rows to themselves',
  (_, settings, steps) => {
    const script = fc.array(fc.oneof(...steps), { maxLength: 40, size: 'max' });
    return fc.assert(fc.asyncProperty(fc.record(settings), script, play), {
      seed: Number(process.env.MODEL_SEED ?? 1),
      numRuns: Number(process.env.MODEL_RUNS ?? 200),
    });
  },
);
