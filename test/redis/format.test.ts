import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { parseMessage } from '../../src/redis/message.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { LIST_READ, OPTIONS, READ, ROW, TIER } from './fixtures/format-1.js';
import stored from './fixtures/format-1.json' with { type: 'json' };
import { admin, fleet, recordKeys } from './fleet.js';

const LOG = '{shop:User}:log';

/** Text near `text`: cut short, or with a stretch replaced. */
const mangled = (text) =>
  fc
    .tuple(
      fc.nat(text.length - 1),
      fc.oneof(fc.nat(3), fc.constant(text.length)),
      fc.oneof(fc.string(), fc.constantFrom('', ' ', ',', '*', '9'.repeat(400), '\0', 'null')),
    )
    .map(([at, length, filling]) => text.slice(0, at) + filling + text.slice(at + length));

describe('the message parser', () => {
  test('reads a message of format 1', () => {
    expect(parseMessage(stored.message)).toMatchObject({
      clock: 1,
      type: 'User',
      marks: expect.arrayContaining([['rows', 'email', 'ada@example.com']]),
    });
  });

  test('gives a whole message or nothing, whatever the text', () => {
    const marks = fc.array(fc.array(fc.oneof(fc.constantFrom('rows', 'all'), fc.jsonValue())));
    const names = { type: 'User', shape: 's', sender: 's' };
    const texts = fc.oneof(
      mangled(stored.message),
      fc.json().map((json) => `1 1 1 ${json}`),
      fc.oneof(marks, fc.jsonValue()).map((m) => `1 1 1 ${JSON.stringify({ ...names, marks: m })}`),
    );
    const lengths = { all: 1, answers: 2, filtered: 2, rows: 3, lists: 3 };
    const isWhole = fc.property(texts, (text) => {
      const message = parseMessage(text);
      if (message === undefined) return;
      expect(Number.isSafeInteger(message.clock)).toBe(true);
      expect(message.type).toBeTypeOf('string');
      for (const [kind, key = '', id = '', ...rest] of message.marks) {
        expect([kind in lengths, typeof key, rest]).toEqual([true, 'string', []]);
        expect(['string', 'number']).toContain(typeof id);
      }
    });
    fc.assert(isWhole, { seed: 4, numRuns: 3000 });
  });
});

describe.skipIf(!hasRedis)('format 1 in Redis', () => {
  let server;
  beforeAll(async () => {
    server = await startRedis();
  });
  beforeEach(() => server.command('FLUSHALL'));
  afterAll(() => server.stop());

  const load = async (_, { by }) => (by === 'id' ? [] : [ROW]);
  const start = () => fleet([server], 'ioredis 5', { ...OPTIONS, tier: TIER, load }).node();

  /** The log as it was before the fixture's invalidation, or after it. */
  async function restore(redis, invalidated) {
    const [, origin] = /master_replid:(\w+)/.exec(await redis.info('replication'));
    const { 'origin:': epoch, ...members } = stored.log;
    const log = invalidated ? members : { clock: -1, floor: -1, turn: -1 };
    await redis.zadd(LOG, epoch, `origin:${origin}`);
    for (const [member, score] of Object.entries(log)) await redis.zadd(LOG, score, member);
    await redis.mset(stored.records);
  }

  test('its records are read', async () => {
    await restore(await admin(server), false);
    const { cacheOf } = await start();
    const reads = [
      ['id', 7, READ, ROW],
      ['email', 'ada@example.com', READ, ROW],
      ['handle', ['core', ROW.joined], READ, ROW],
      ['team', 'core', LIST_READ, [ROW]],
      ['id', 8, READ, null],
    ];
    for (const [by, value, read, expected] of reads) {
      const users = cacheOf();
      expect(await users.get(by, value, read)).toStrictEqual(expected);
      expect(users.stats()).toMatchObject({ tierHits: 1, loads: 0 });
    }
  });

  test('its tombstones hold', async () => {
    await restore(await admin(server), true);
    const { users } = await start();
    expect(await users.getMany('id', [7, 8], READ)).toEqual([null, null]);
    expect(users.stats().tierHits).toBe(0);
  });

  test('its message drops the row that it names, and no other', async () => {
    await restore(await admin(server), false);
    const a = await start();
    await a.users.get('id', 7, READ);
    await a.users.set({ ...ROW, id: 9, email: 'other@example.com', team: 'other' }, READ);
    await server.command('PUBLISH', 'shop:invalidations', stored.message);
    await a.dropped('id', 7, READ);
    expect(a.users.peek('id', 9, READ)).toBeDefined();
  });

  test('it is what this release writes', async () => {
    const [a, redis] = [await start(), await admin(server)];
    await a.warm('team', 'core', LIST_READ);
    await a.warm('id', 8, READ);
    const timeless = (text) => text.replace(/^1 \w{8}( \d+){5}/, '');
    const keys = (await recordKeys(redis, 'shop')).sort();
    expect(keys).toEqual(Object.keys(stored.records));
    expect((await redis.mget(keys)).map(timeless)).toEqual(
      Object.values(stored.records).map(timeless),
    );
  });

  test('a record of another format or type is a miss, and is replaced', async () => {
    const redis = await admin(server);
    await restore(redis, false);
    const [first, ...others] = Object.keys(stored.records);
    await redis.multi().del(first).lpush(first, 'x').exec();
    for (const key of others) await redis.set(key, `2${stored.records[key].slice(1)}`);
    const a = await start();
    await a.warm('team', 'core', LIST_READ);
    await a.warm('id', 8, READ);
    expect([a.users.stats().tierHits, a.errors]).toEqual([0, []]);
    expect((await redis.mget(first, ...others)).map((text) => text[0])).toEqual(Array(5).fill('1'));
  });

  test('a corrupt record is a miss', async () => {
    const redis = await admin(server);
    await restore(redis, false);
    const a = await start();
    const damage = fc.oneof(
      ...Object.entries(stored.records).map(([key, text]) =>
        fc.tuple(fc.constant(key), mangled(text)),
      ),
    );
    const reads = fc.constantFrom(['email', ROW.email, READ], ['team', 'core', LIST_READ]);
    const survives = fc.asyncProperty(damage, reads, async ([key, text], read) => {
      await redis.mset({ ...stored.records, [key]: text });
      const users = a.cacheOf();
      expect([await users.get(...read)].flat()).toEqual([ROW]);
      expect(await users.get('id', 8, READ)).toBeNull();
      await users.close();
      expect(a.errors).toEqual([]);
    });
    await fc.assert(survives, { seed: 5, numRuns: 400 });
  });
});
