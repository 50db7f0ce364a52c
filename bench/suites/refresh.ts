import { setTimeout as sleep } from 'node:timers/promises';
import { createCache, type RefreshOptions } from 'keyloader';
import { TTL_MS } from '../contenders/contender.js';
import { checkEqual } from '../harness/check.js';
import { Random } from '../harness/random.js';
import { count, fixed, percent } from '../harness/report.js';
import { range } from '../harness/statistics.js';
import type { Suite } from '../harness/suite.js';

const FULL = { entities: 1000, readMs: 10_000, afterMs: 1000 };
const QUICK = { entities: 20, readMs: 300, afterMs: 50 };
const LOCALES = ['de', 'en', 'fr'];
const SOURCE_MS = 5;

/** Readers come this often, and read a tenth of the entries each time. */
const TICK_MS = 10;

type Row = { id: number; locale: unknown; loadedAt: number };

export function subject(params: typeof FULL & Pick<RefreshOptions, 'batchSize'>) {
  const { entities, readMs, afterMs, ...batching } = params;
  let counts = { reads: 0, waits: 0, calls: 0, keys: 0, oldestMs: 0 };
  const cache = createCache<Row, { id: true }>({
    name: 'Row',
    keys: { id: true },
    scope: 'global',
    ttl: TTL_MS,
    refresh: { after: afterMs, ...batching },
    async load(ids, { args: { locale } }) {
      counts.calls++;
      counts.keys += ids.length;
      await sleep(SOURCE_MS);
      return ids.map((id) => ({ id: id as number, locale, loadedAt: performance.now() }));
    },
  });
  const entries = new Random(1).shuffled(
    range(entities, 1).flatMap((id) => LOCALES.map((locale) => ({ id, locale }))),
  );

  const read = async ({ id, locale }: (typeof entries)[number]): Promise<void> => {
    const answer = cache.resolve('id', id, { args: { locale } });
    counts.reads++;
    if (answer instanceof Promise) counts.waits++;
    const row = (await answer) as Row;
    if (row.id !== id || row.locale !== locale) checkEqual('a read', row, { id, locale });
    counts.oldestMs = Math.max(counts.oldestMs, performance.now() - row.loadedAt);
  };

  return {
    async readSteadily() {
      await Promise.all(entries.map(read));
      counts = { reads: 0, waits: 0, calls: 0, keys: 0, oldestMs: 0 };
      const share = entries.length / 10;
      const end = performance.now() + readMs;
      for (let at = 0; performance.now() < end; at = (at + share) % entries.length) {
        await Promise.all([sleep(TICK_MS), ...entries.slice(at, at + share).map(read)]);
      }
      return counts;
    },
  };
}

export const refresh: Suite = async ({ options, children, progress }) => {
  const sizes = options.quick ? QUICK : FULL;
  const measure = async (label: string, batching: Pick<RefreshOptions, 'batchSize'>) => {
    progress(label);
    const params = { ...sizes, ...batching };
    const child = await children.start<typeof subject>('suites/refresh.ts', label, params);
    return { label, ...(await child.call('readSteadily').finally(child.stop)) };
  };
  const batched = await measure('batched (the default)', {});
  const singly = await measure('singly (`batchSize: 1`)', { batchSize: 1 });

  return {
    title: 'Early refresh',
    table: [
      ['Refreshes', 'Reads', 'Reads that waited', 'Source calls', 'Keys loaded', 'Oldest answer'],
      ...[batched, singly].map(({ label, reads, waits, calls, keys, oldestMs }) => [
        label,
        ...[reads, waits, calls, keys].map(count),
        fixed(oldestMs, 0, ' ms'),
      ]),
    ],
    notes: [
      `${count(sizes.entities)} entities under ${LOCALES.length} argument sets are loaded, and ` +
        `then each is read about ten times a second for ${sizes.readMs / 1000} s. The source ` +
        `takes ${SOURCE_MS} ms, and \`refresh.after\` is ${count(sizes.afterMs)} ms.`,
    ],
    targets: [
      {
        claim: 'after warm-up no read waits for the source',
        figure: batched.waits,
        format: count,
        holds: (waits) => waits === 0,
      },
      {
        claim: 'at least 95% fewer source calls than with refreshes sent singly',
        figure: 1 - batched.calls / singly.calls,
        format: percent,
        // No call at all would mean that nothing was refreshed.
        holds: (saved) => saved >= 0.95 && batched.calls > 0,
      },
    ],
  };
};
