/** @module-tag slow */
import dayjs from 'dayjs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { hasRedis, startRedis, until } from '../support/redis.js';
import { hasRelease, loadRelease } from '../support/released.js';
import { range, user } from '../support/source.js';
import { fleet } from './fleet.js';

describe.skipIf(!hasRedis || !hasRelease)('beside the release on one Redis', () => {
  let server;
  let release;
  beforeAll(async () => {
    [server, release] = await Promise.all([startRedis(), loadRelease(import.meta.dirname)]);
  });
  afterAll(async () => {
    release?.remove();
    await server?.stop();
  });

  describe.each([
    ['the release', 'ioredis 6'],
    ['this one', 'node-redis 5'],
  ])('written by %s, through %s', (writes, kind) => {
    async function mixed() {
      const { db, node } = fleet([server], kind, { missingTtl: '1m' });
      const [writing, reading] = writes === 'this one' ? [{}, { release }] : [{ release }, {}];
      return { db, writer: await node(writing), reader: () => node(reading) };
    }

    test('rows, other keys, lists and missing markers are read by the other', async () => {
      const { writer, reader } = await mixed();
      const list = await writer.warm('team', 1);
      await writer.warm('id', 99);
      const { users, source } = await reader();
      expect(await users.getMany('id', [1, 99])).toEqual([list[0], null]);
      expect(await users.get('email', 'user3@example.com')).toEqual(list[1]);
      expect([await users.get('team', 1), source.calls]).toEqual([list, []]);
    });

    test("a tick's invalidations reach the other, and only their own rows", async () => {
      const { db, writer, reader } = await mixed();
      const [held, cold] = [await reader(), await reader()];
      for (const team of [0, 1]) await held.warm('team', team);
      const changed = [1, 2, 3].map((id) => db.put({ id, name: 'new' }));
      await Promise.all(changed.map(({ login }) => writer.users.invalidate('login', login)));
      await held.dropped('id', 3);
      expect(held.users.stats().size).toBe(17);
      expect((await cold.users.getMany('id', [1, 2, 3, 4])).slice(0, 3)).toEqual(changed);
      expect(cold.source.asked).toEqual([[1, 2, 3]]);
    });

    test("an invalidation bars the other's slow load", async () => {
      const { db, writer, reader } = await mixed();
      const slow = await reader();
      slow.tap.deaf = true;
      slow.source.hold();
      const read = slow.warm('login', 'user1');
      await until(() => slow.source.calls.length === 1);
      await writer.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
      slow.source.releaseAll();
      await read;
      expect(slow.users.peek('id', 1)).toBeUndefined();
      expect(await writer.users.get('id', 1)).toMatchObject({ name: 'new' });
    });
  });

  test(`'keyloader' and 1 open what the release stored with no prefix and no version`, async () => {
    const { db, node } = fleet([server]);
    const old = await node({ release, tier: { prefix: undefined, version: undefined } });
    const now = await node({ tier: { prefix: 'keyloader', version: 1 } });
    const row = await old.warm('id', 1);
    expect([await now.users.get('id', 1), now.source.calls]).toEqual([row, []]);
    await now.users.invalidateEntity(db.put({ id: 1, name: 'new' }));
    await old.dropped('id', 1);
    expect((await old.users.get('id', 1)).name).toBe('new');
  });

  test('a build id as version shares invalidations with the release, and no rows', async () => {
    const { db, node } = fleet([server]);
    const old = await node({ release, tier: { version: undefined } });
    const now = await node({ tier: { version: 'build-41' } });
    for (const [writer, reader] of [
      [old, now],
      [now, old],
    ]) {
      for (const each of [writer, reader]) await each.warm('id', 1);
      const row = db.put({ id: 1, name: writer === old ? 'by old' : 'by new' });
      await writer.users.invalidate('login', 'user1');
      await reader.dropped('id', 1);
      expect(await reader.warm('id', 1)).toEqual(row);
    }
    expect([old, now].map(({ users }) => users.stats().tierHits)).toEqual([0, 0]);
  });

  test('a batch by primary key takes as many calls as it did', async () => {
    const { db, node } = fleet([server]);
    for (const id of range(21, 1000)) db.put(user(id, { about: 'x'.repeat(500) }));
    const [writer, ...readers] = [await node(), await node({ release }), await node()];
    await writer.users.getMany('id', range(1, 1000));
    await writer.quiet();
    for (const { users, tap, source } of readers) {
      await users.getMany('id', range(1, 1000));
      expect([tap.count('read'), source.calls]).toEqual([1, []]);
    }
  });

  describe.each([
    ['alone', 'at', (at) => at],
    ['in a composite', 'slot', (at) => [7, at]],
  ])('a dayjs value %s', (_, by, spell) => {
    function readings() {
      const table = { version: 1 };
      const codec = {
        encode: (row) => Buffer.from(JSON.stringify(row)),
        decode: (bytes) =>
          JSON.parse(bytes, (name, value) => (name === 'at' ? dayjs(value) : value)),
      };
      const { node } = fleet([server], 'ioredis 5', {
        keys: { id: true, at: true, slot: { fields: ['room', 'at'] } },
        load: (values) =>
          values
            .map((value) => [value].flat().at(-1))
            .map((at) => ({ id: +at, room: 7, at, ...table })),
        tier: { codec },
      });
      return { table, node };
    }
    const value = spell(dayjs(100));

    test.each(['the release', 'this one'])('is invalidated for the other by %s', async (writes) => {
      const { table, node } = readings();
      const [writing, reading] = writes === 'this one' ? [{}, { release }] : [{ release }, {}];
      const [writer, reader, newcomer] = [
        await node(writing),
        await node(reading),
        await node(reading),
      ];
      await reader.warm(by, value);
      table.version = 2;
      await writer.users.invalidate(by, value);
      await reader.dropped(by, value);
      expect((await newcomer.users.get(by, value)).version).toBe(2);
    });

    test('drops only its own entity between processes of this release', async () => {
      const { node } = readings();
      const [writer, reader] = [await node(), await node()];
      const other = spell(dayjs(900));
      for (const each of [value, other]) await reader.warm(by, each);
      await writer.users.invalidate(by, value);
      await reader.dropped(by, value);
      expect(reader.users.peek(by, other).id).toBe(900);
    });
  });
});
