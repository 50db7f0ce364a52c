import { context, metrics, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { buildASTSchema, concatAST, graphql, parse } from 'graphql';
import { keyValueTier } from 'keyloader';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { instrument } from 'keyloader/otel';
import { Keyv } from 'keyv';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { failure, settle } from '../support/async.js';
import { reviewCache } from '../support/reviews.js';
import { user, userCache } from '../support/source.js';
import { sdk } from './sdk.js';

function instrumented(options = {}) {
  const [cache, telemetry] = [userCache(options), sdk()];
  return { ...cache, ...telemetry, stop: instrument(cache.users, telemetry.providers) };
}

beforeEach(() => {
  vi.useFakeTimers();
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
});

afterEach(() => {
  vi.useRealTimers();
  for (const api of [context, metrics, trace]) api.disable();
});

describe('metrics', () => {
  it('gives the size, hits, misses and joins of a type', async () => {
    const { users, source, values } = instrumented();
    source.hold();
    const first = users.getMany('id', [1, 2]);
    await settle();
    const joined = users.get('id', 1);
    source.releaseAll();
    await Promise.all([first, joined]);
    for (const _ of [1, 2, 3, 4]) await users.get('login', 'user1');

    expect(await values()).toMatchObject({
      'size User': 2,
      'hits User': 4,
      'misses User': 3,
      'joins User': 1,
    });
  });

  it('gives bytes and broad drops, and traces an aggregate under its own name', async () => {
    const { reviews } = reviewCache({ maxBytes: 1000, sizeOf: () => 100 });
    const { providers, values, spans } = sdk();
    instrument(reviews, providers);
    await reviews.getMany('count', [1, 2]);
    expect(await values()).toMatchObject({ 'bytes Review': 200, 'broad_drops Review': 0 });
    reviews.invalidate('id', 1);
    expect(await values()).toMatchObject({
      'bytes Review': 0,
      'broad_drops Review': 1,
      'load.batch_size Review count miss': { count: 1, sum: 2 },
    });
    expect(spans().map(({ name }) => name)).toEqual(['keyloader.load Review.count']);
  });

  it('counts evictions by cause', async () => {
    const { users, source, values } = instrumented({ maxEntries: 7, eviction: 'lru' });
    await users.getMany('id', [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
    for (const id of [4, 5]) users.invalidate('id', id);
    source.put(user(11, { login: 'user6' }));
    await users.get('id', 11);
    await vi.advanceTimersByTimeAsync(120_000);

    expect(await values()).toMatchObject({
      'evictions User evict': 3,
      'evictions User invalidate': 2,
      'evictions User displace': 1,
      'evictions User expire': 5,
      'size User': 0,
    });
  });

  it('counts refreshes, failed calls and stale answers, and keeps batch sizes by reason', async () => {
    const { users, source, values } = instrumented({ refresh: { after: '10s' } });
    users.on('error', () => {});
    await users.getMany('id', [1, 2, 3]);
    await vi.advanceTimersByTimeAsync(20_000);
    await users.getMany('id', [1, 2]);
    await vi.advanceTimersByTimeAsync(100);
    await settle();
    source.down = new Error('down');
    await users.get('id', 1, { passthrough: true });

    expect(await values()).toMatchObject({
      'refreshes User': 2,
      'stale_served User': 1,
      'load.errors User': 1,
      'load.batch_size User id miss': { count: 1, sum: 3 },
      'load.batch_size User id refresh': { count: 1, sum: 2 },
      'load.batch_size User id passthrough': { count: 1, sum: 1 },
      'load.duration User id passthrough Error': { count: 1 },
    });
  });

  it('measures loads in seconds, in buckets that suit a database', async () => {
    const { users, source, values } = instrumented();
    source.hold();
    const read = users.get('login', 'user1');
    await settle();
    await vi.advanceTimersByTimeAsync(40);
    source.releaseAll();
    await read;
    const { sum, buckets } = (await values())['load.duration User login miss'];

    expect(sum).toBeCloseTo(0.04);
    expect(buckets.boundaries[buckets.counts.indexOf(1)]).toBe(0.05);
  });

  it('counts the hits, misses and fallbacks of a tier', async () => {
    const options = {
      tier: keyValueTier(new Keyv(), { prefix: 'app', version: 1 }),
      refresh: { after: '10s' },
    };
    await userCache(options).users.getMany('id', [1, 2, 3]);
    await settle();
    const { users, source, values } = instrumented(options);
    users.on('error', () => {});
    await users.getMany('id', [1, 2, 3, 4, 5]);
    expect(await values()).toMatchObject({ 'tier.hits User': 3, 'tier.misses User': 2 });

    source.down = new Error('down');
    await vi.advanceTimersByTimeAsync(20_000);
    await users.get('id', 1);
    await vi.advanceTimersByTimeAsync(100);
    await settle();
    expect(await values()).toMatchObject({ 'tier.fallbacks User': 1 });
  });

  it('gives the pending writes', async () => {
    const { users, values } = instrumented({ writer: { save() {}, remove() {}, behind: {} } });
    await Promise.all([users.save(user(1)), users.save(user(2))]);
    expect(await values()).toMatchObject({ 'pending_writes User': 2 });

    await users.flush();
    expect(await values()).toMatchObject({ 'pending_writes User': 0 });
  });
});

describe('spans', () => {
  it("puts a span for each source call between the caller's and the source's", async () => {
    const { users, providers, spans } = instrumented({
      load: (ids) =>
        tracer.startActiveSpan('sql', (span) => span.end() ?? ids.map((id) => user(id))),
    });
    const tracer = providers.tracerProvider.getTracer('test');
    await tracer.startActiveSpan('request', async (span) => {
      await users.getMany('id', [1, 2]);
      await users.get('id', 1);
      span.end();
    });
    const [sql, load, request] = spans();

    expect(spans().map(({ name }) => name)).toEqual(['sql', 'keyloader.load User.id', 'request']);
    expect(sql.parentSpanContext.spanId).toBe(load.spanContext().spanId);
    expect(load.parentSpanContext.spanId).toBe(request.spanContext().spanId);
    expect(load.status.code).toBe(SpanStatusCode.UNSET);
    expect(load.attributes).toEqual({
      'keyloader.type': 'User',
      'keyloader.key': 'id',
      'keyloader.reason': 'miss',
      'keyloader.batch_size': 2,
    });
  });

  it('gives a refresh a trace of its own', async () => {
    const { users, providers, spans } = instrumented({ refresh: { after: '10s', batchSize: 1 } });
    await users.get('id', 1);
    await vi.advanceTimersByTimeAsync(20_000);
    await providers.tracerProvider
      .getTracer('test')
      .startActiveSpan('request', () => users.get('id', 1));
    await settle();

    expect(spans()[1].attributes['keyloader.reason']).toBe('refresh');
    expect(spans()[1].parentSpanContext).toBeUndefined();
  });

  it('ends the span of a hung call at its timeout, once', async () => {
    const { users, source, spans, values } = instrumented({ loadTimeout: '2s' });
    source.hold();
    const read = failure(users.get('id', 1));
    await settle();
    await vi.advanceTimersByTimeAsync(2000);
    await read;
    expect(spans()).toMatchObject([
      { status: { code: SpanStatusCode.ERROR }, attributes: { 'error.type': 'LOAD_TIMEOUT' } },
    ]);

    source.releaseAll();
    await settle();
    const seen = await values();
    expect(seen['load.duration User id miss LOAD_TIMEOUT']).toMatchObject({ count: 1, sum: 2 });
    expect(seen).not.toHaveProperty(['load.duration User id miss']);
  });

  it('ends the span of a call that its caller gave up', async () => {
    const { users, source, spans } = instrumented();
    const controller = new AbortController();
    source.hold();
    const read = failure(users.get('id', 1, { signal: controller.signal }));
    await settle();
    controller.abort();
    await read;

    expect(spans().map(({ attributes }) => attributes['error.type'])).toEqual(['AbortError']);
  });

  it('counts the values that failed alone', async () => {
    const { users, spans } = instrumented({ load: () => [user(1), new Error('no')] });
    await users.getMany('id', [1, 2]);

    expect(spans()[0].attributes['keyloader.failed_values']).toBe(1);
  });
});

describe('instrument', () => {
  it('records no key value, scope, argument or error message, and passes errors on', async () => {
    const { users, source, spans, collect } = instrumented({ scope: (tenant) => tenant });
    const read = { context: 'secret-tenant', args: { locale: 'secret-locale' } };
    await users.get('login', 'secret-login', read);
    for (const thrown of [new TypeError('bad value "secret-login"'), 'secret-login']) {
      source.down = thrown;
      expect(await failure(users.get('login', 'secret-login', read))).toBe(thrown);
    }
    const traced = spans().map((span) => [span.name, span.attributes, span.status, span.events]);
    const errorTypes = spans().map(({ attributes }) => attributes['error.type']);

    expect(errorTypes).toEqual([undefined, 'TypeError', '_OTHER']);
    expect(JSON.stringify([traced, await collect()])).not.toContain('secret');
  });

  it('stops for one cache, and goes on for another', async () => {
    const { users, providers, stop, spans, values } = instrumented();
    const { users: admins } = userCache({ name: 'Admin' });
    instrument(admins, providers);
    stop();
    stop();
    await Promise.all([users.get('id', 1), admins.get('id', 1)]);

    expect(spans().map(({ name }) => name)).toEqual(['keyloader.load Admin.id']);
    expect(await values()).toMatchObject({ 'misses Admin': 1 });
    expect(Object.keys(await values()).join()).not.toContain('User');
  });

  it('uses the global providers by default, and is harmless with none', async () => {
    const { users } = userCache();
    instrument(users);
    expect(await users.get('id', 1)).toEqual(user(1));

    const { providers, spans, values } = sdk();
    metrics.setGlobalMeterProvider(providers.meterProvider);
    trace.setGlobalTracerProvider(providers.tracerProvider);
    const { users: admins } = userCache({ name: 'Admin' });
    instrument(admins);
    await admins.get('id', 1);
    expect(spans()).toHaveLength(1);
    expect(await values()).toMatchObject({ 'size Admin': 1 });
  });

  it.each(['before', 'after'])('covers a schema cache, %s it is applied', async (when) => {
    const { providers, spans, values } = sdk();
    const load = (ids) => ids.map((id) => ({ id }));
    const cache = createSchemaCache({
      defaults: { scope: 'global' },
      types: { User: { load }, Team: { load } },
    });
    const typeDefs = parse(`
      type User { id: ID! @cacheKey, team: Team @cacheLoad(from: "id") }
      type Team { id: ID! @cacheKey }
      type Query { user(id: ID!): User @cacheLoad }
    `);
    let stop = when === 'before' && instrument(cache, providers);
    const schema = cache.apply(buildASTSchema(concatAST([cacheTypeDefs, typeDefs])), {
      guard: 'public',
    });
    stop ||= instrument(cache, providers);
    await graphql({ schema, source: '{ user(id: 1) { team { id } } }' });
    expect(await values()).toMatchObject({ 'size User': 1, 'size Team': 1 });

    stop();
    await graphql({ schema, source: '{ user(id: 2) { team { id } } }' });
    expect(spans().map(({ name }) => name)).toEqual([
      'keyloader.load User.id',
      'keyloader.load Team.id',
    ]);
  });

  it.each([
    [() => instrument({ stats() {} }), 'what createCache or createSchemaCache gives'],
    [() => instrument(undefined), 'but got undefined'],
    [() => instrument(userCache().users, { meterProvder: 1 }), 'Did you mean "meterProvider"?'],
    [() => instrument(userCache().users, { meterProvider: {} }), 'a MeterProvider'],
    [() => instrument(userCache().users, { tracerProvider: null }), 'a TracerProvider'],
  ])('refuses a wrong argument (%#)', async (call, message) => {
    expect(await failure(call)).toMatchObject({
      code: 'BAD_CONFIG',
      message: expect.stringContaining(message),
    });
  });
});
