// @module-tag slow
import fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Journal } from '../../src/memory/journal.js';
import { settle } from '../support/async.js';
import {
  AGGREGATES,
  CONNECTIONS,
  keyOf,
  LOCALES,
  NAMES,
  PAGES,
  VALUES,
} from '../support/model-queries.js';
import { HINTS } from '../support/model-reports.js';
import { ReadModel } from '../support/read-model.js';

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
const thenAnswerAll = (first) => [{ ...first, sameTick: false }, { op: 'answerAll' }];
const anId = one(...VALUES.id);

const TOLD = ['id', 'login', 'email', 'set', 'set', 'invalidateEntity', 'partial', 'all'];
const UNTOLD = new Array(8).fill('untold');
const REFRESHES = [
  undefined,
  { after: [100, 100], batchWait: 5, backoff: 5 },
  { after: [100, 100], batchSize: 1, blockAfter: 500 },
];

/** Chance alone seldom puts steps where a red row is not cached and all counts are. */
const amongCounts = (first, ...rest) => [
  { ...first, op: 'change', fields: { team: 'red' }, how: 'all', late: false },
  { op: 'reportAll' },
  ...thenAnswerAll({ ...first, op: 'readGroups', kind: AGGREGATES }),
  first,
  ...rest,
  { op: 'reportAll' },
];
const MOVE_AND_READ_BACK = step('change', {
  ...where,
  id: anId,
  how: one(...TOLD),
  hint: mostly('none', 'exact'),
  by: one('id', 'team', 'team', 'teamPage'),
}).map((move) =>
  amongCounts(
    { ...move, fields: { team: 'blue' }, late: true },
    ...thenAnswerAll({ ...move, op: 'readBack', at: -1 }),
  ),
);
const HAND_OVER = step('handOver', { ...where, id: anId, to: anId }).map((each) =>
  amongCounts(each),
);

/**
 * Each test adds some of these to the plain model, so that a failure says where to look. A feature
 * has further settings, further fields for a read or a change, and further steps with their weights.
 */
const FEATURES = {
  /** A request reads several values at once, and reads again later. */
  requests: {
    settings: { refresh: one(...REFRESHES, { after: [50, 50], blockAfter: 100 }) },
    read: { count: one(1, 1, 2, 3), request: one(undefined, undefined, 0, 1) },
    steps: [[3, step('answerAll')]],
  },
  /** Batch functions get their rows from the cache. */
  nesting: {
    settings: { nested: one('as they are', 'copied'), looksLate: fc.boolean() },
    steps: [[3, step('answerAll')]],
  },
  /** Two processes share a key-value tier. */
  tier: {
    settings: { tier: fc.constant(true) },
    read: { process: one(0, 1, 1) },
    steps: [[3, step('answerAll')]],
  },
  transactions: {
    read: { removed: one(undefined, undefined, undefined, undefined, ...VALUES.id) },
    steps: [[1, step('setUncommitted', { ...where, id: anId })]],
  },
  /** A recent request's context enters another tenant, or enters or leaves a transaction. */
  changingContexts: {
    settings: { looksLate: fc.boolean() },
    steps: [
      [4, step('changeContext', { at: one(0, 0, 1, 2), what: one('tenant', 'bypass'), id: anId })],
    ],
  },
  /** Aggregates and connections, an immutable key and one with no fields, and reports with hints. */
  groups: {
    settings: { groups: fc.constant(true), maxEntries: one(4, 8, 100, 100) },
    read: { by: one('id', 'id', ...NAMES, ...Object.keys({ ...AGGREGATES, ...CONNECTIONS })) },
    change: { hint: one('none', 'exact', ...Object.keys(HINTS)) },
    steps: [
      [3, step('answerAll')],
      [
        4,
        step('readGroups', {
          ...where,
          kind: one(AGGREGATES, CONNECTIONS),
          page: one(...PAGES),
        }).map(thenAnswerAll),
      ],
      [1, step('rescore', { ...where, id: anId, at: fc.nat(5) })],
    ],
  },
  /** A write is reported some time after its commit, and its row may be read back in between. */
  lateReports: {
    change: { late: fc.boolean() },
    steps: [
      [3, step('readBack', { ...where, at: fc.nat(2), by: one('id', 'id', 'team', 'teamPage') })],
      [2, MOVE_AND_READ_BACK],
      [1, HAND_OVER],
      [4, step('report', { at: mostly(0, 1) })],
    ],
  },
  bytes: {
    settings: {
      maxBytes: one(300, 1000, 3000, 1e6),
      sizeOf: one(undefined, (value) => 1 + JSON.stringify(value ?? null).length * 2),
    },
  },
};

const merged = (features, part) => Object.assign({}, ...features.map((each) => each[part]));

const settings = (features) =>
  fc.record({
    scoped: fc.boolean(),
    maxEntries: one(2, 4, 8, 100),
    eviction: one('s3-fifo', 'lru'),
    maxBatchSize: one(1, 100),
    ttl: mostly(1000, 60_000),
    expireAfter: mostly('write', 'access'),
    missingTtl: one(0, 1000),
    batchWait: mostly(0, 5),
    loadTimeout: fc.constant(2000),
    refresh: one(...REFRESHES),
    ...merged(features, 'settings'),
  });

const steps = (ways, features) =>
  fc
    .array(
      weighted(
        [
          10,
          step('read', {
            ...where,
            by: one('id', 'login', 'email', 'team', 'team'),
            at: fc.nat(3),
            page: one(...PAGES),
            passthrough: one(...new Array(7).fill(false), true),
            ...merged(features, 'read'),
          }),
        ],
        [
          4,
          step('change', {
            ...where,
            id: anId,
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
            ...merged(features, 'change'),
          }),
        ],
        [8, step('answer', { at: fc.nat(9), fails: one(...new Array(5).fill(false), true) })],
        [1, step('abort', { at: fc.nat(9) })],
        [2, step('wait', { ms: one(5, 5, 100, 100, 600) })],
        ...features.flatMap((each) => each.steps ?? []),
      ),
      { minLength: 1, maxLength: 80, size: 'max' },
    )
    .map((script) => script.flat());

const pick = (items, at) => items.at(at % items.length);

function perform(model, { op, tenant: tenantAt, locale, at, ...rest }) {
  const tenant = pick(model.tenants, tenantAt);
  if (op === 'read') {
    const { by, page, passthrough, count = 1, process = 0, request, removed } = rest;
    const values = Array.from({ length: count }, (_, next) => pick(VALUES[keyOf(by)], at + next));
    const context = model.contexts[request] ?? model.newContext(tenant, removed);
    model.processes[process].read({ locale, by, page }, values, context, passthrough);
  } else if (op === 'readGroups') {
    for (const by of Object.keys(rest.kind)) {
      const query = { locale, by, page: rest.page };
      model.writer.read(query, VALUES[keyOf(by)], model.newContext(tenant));
    }
  } else if (op === 'change') {
    model.change(tenant, { ...rest, locale });
  } else if (op === 'report' && model.unreported.length > 0) {
    model.report(pick(model.unreported, at));
  } else if (op === 'reportAll') {
    for (const write of model.unreported) model.report(write);
  } else if (op === 'readBack' && model.unreported.length > 0) {
    const { old, row = old } = pick(model.unreported, at);
    const query = { locale, by: rest.by };
    model.writer.read(query, [row[keyOf(rest.by)]], model.newContext(row.tenant), true);
  } else if (op === 'handOver') {
    model.handOver(tenant, rest.id, rest.to, locale);
  } else if (op === 'rescore') {
    model.rescore(tenant, rest.id, at);
  } else if (op === 'setUncommitted') {
    model.setUncommitted(tenant, rest.id, locale);
  } else if (op === 'changeContext' && model.contexts.length > 0) {
    model.changeContext(pick(model.contexts, at), rest.what, rest.id);
  } else if (op === 'answer') {
    pick(model.openCalls, at)?.(rest.fails);
  } else if (op === 'answerAll') {
    for (const finish of model.openCalls) finish(false);
  } else if (op === 'abort') {
    pick(model.pendingReads, at)?.controller?.abort();
  } else if (op === 'wait') {
    vi.advanceTimersByTime(rest.ms);
  }
}

const promisesHold = (ways, ...features) =>
  fc.asyncProperty(settings(features), steps(ways, features), async (options, script) => {
    const model = new ReadModel(options);
    try {
      for (const [at, next] of script.entries()) {
        perform(model, next);
        if (next.sameTick) continue;
        await settle();
        model.check();
        const isNewRequest = next.op === 'read' && next.request === undefined;
        if (isNewRequest && !script[at - 1]?.sameTick) model.checkOneCall(next.by);
      }
      await model.drain(vi.advanceTimersByTime);
    } finally {
      await model.close();
    }
  });

const runs = (usual) => ({
  seed: Number(process.env.MODEL_SEED ?? 1),
  numRuns: Number(process.env.MODEL_RUNS ?? usual),
});
const { requests, nesting, tier, transactions, changingContexts, groups, lateReports, bytes } =
  FEATURES;

it('keeps its promises under any order of reads, writes, aborts, failures and late answers', () =>
  fc.assert(promisesHold(TOLD), runs(400)));

it('keeps its keys consistent when rows also change without notice', () =>
  fc.assert(promisesHold([...TOLD, ...UNTOLD]), runs(400)));

it('loads the values of a request together, and does not fail it for those of another', () =>
  fc.assert(promisesHold(TOLD, requests), runs(400)));

it('stores as new only what the source gave, when batch functions read the cache', () =>
  fc.assert(promisesHold(TOLD, nesting, tier), runs(150)));

it('gives nobody the rows of another tenant or transaction, when contexts change', () =>
  fc.assert(promisesHold(TOLD, transactions, changingContexts), runs(150)));

it('gives no count or page that is older than a reported write', () =>
  fc.assert(promisesHold(TOLD, groups, requests), runs(100)));

it('takes no copy that was read back before a report as proof of the old group', () =>
  fc.assert(promisesHold(TOLD, groups, lateReports), runs(60)));

it('leaves no such count or page in the tier, and stores none that was built from old rows', () =>
  fc.assert(promisesHold(TOLD, groups, lateReports, nesting, tier), runs(15)));

it('stays within maxBytes, and accounts for every entry', () =>
  fc.assert(promisesHold([...TOLD, 'untold'], groups, bytes), runs(40)));

it('keeps its promises with all of that at once', () =>
  fc.assert(promisesHold([...TOLD, 'untold'], ...Object.values(FEATURES)), runs(60)));

it('is caught giving a stale row once the stale-load check is taken out', async () => {
  vi.spyOn(Journal.prototype, 'markedSince').mockReturnValue(false);
  const { errorInstance } = await fc.check(promisesHold(TOLD), {
    ...runs(400),
    endOnFailure: true,
  });
  expect(errorInstance.message).toMatch(/^Stale/);
});
