import * as cbor from 'cbor-x';
import * as flexbuffers from 'flatbuffers/js/flexbuffers.js';
import { IndexedStore } from 'keyloader';
import * as msgpack from 'msgpackr';
import { describe, expect, it, vi } from 'vitest';
import { collectGarbage, failure } from '../support/async.js';
import { ids, range } from '../support/source.js';

const json = {
  encode: (row) => Buffer.from(JSON.stringify(row)),
  decode: (bytes) => JSON.parse(bytes.toString()),
};
const codecs = {
  JSON: json,
  MessagePack: { encode: msgpack.pack, decode: msgpack.unpack },
  CBOR: { encode: cbor.encode, decode: cbor.decode },
  FlexBuffers: {
    encode: flexbuffers.encode,
    decode: (bytes) => flexbuffers.toObject(bytes.buffer),
  },
};

const order = (id, changes = {}) => ({ id, ref: `r${id}`, shop: 7, note: 'blåbær ✓', ...changes });

function orderStore(codec, options = {}) {
  const removed = [];
  const decode = vi.fn((bytes) => codec.decode(bytes));
  const store = new IndexedStore({
    keys: { id: true, ref: true, shop: { unique: false } },
    codec: { encode: codec.encode, decode },
    keepEncoded: true,
    onRemove: (row, cause) => removed.push(`${cause} ${row.id}`),
    ...options,
  });
  return { store, removed, decode };
}

describe.each(Object.entries(codecs))('%s', (_, codec) => {
  it('takes the keys of a message once, and decodes it again only for a read', () => {
    const { store, decode } = orderStore(codec, { onRemove: undefined });
    for (const id of range(1, 3)) store.setEncoded(codec.encode(order(id)));
    expect(store.has('ref', 'r1') && store.has('shop', 7) && store.delete('id', 3)).toBe(true);
    expect(decode).toHaveBeenCalledTimes(3);

    const first = store.get('ref', 'r1');
    expect(first).toEqual(order(1));
    expect(store.peek('id', 1)).toBe(first);
    expect(decode).toHaveBeenCalledTimes(4);
    expect(store.getAll('shop', 7)).toEqual([order(1), order(2)]);
  });

  it('gives one object while anyone holds it, and keeps only the bytes after that', async () => {
    const { store } = orderStore(codec);
    const held = order(1);
    store.set(held);
    store.set(order(2));
    const dropped = new WeakRef(store.get('id', 2));
    await collectGarbage();

    expect(store.get('ref', 'r1')).toBe(held);
    expect(dropped.deref()).toBeUndefined();
    expect(store.get('id', 2)).toEqual(order(2));
  });

  it.each([true, false])('lets a caller reuse its buffer (keepEncoded: %s)', (keepEncoded) => {
    const { store } = orderStore(codec, { keepEncoded });
    const buffer = new Uint8Array(500);
    for (const id of range(1, 3)) {
      const message = codec.encode(order(id));
      buffer.set(message, 10);
      store.setEncoded(buffer.subarray(10, 10 + message.length));
    }
    buffer.fill(0);

    expect(store.getAll('shop', 7)).toEqual([order(1), order(2), order(3)]);
  });

  it('refuses bytes that do not decode or lack the primary key, and changes nothing', async () => {
    const { store, removed } = orderStore(codec, { maxEntries: 1 });
    store.set(order(1));
    const messages = [
      new Uint8Array(0),
      Buffer.from(codec.encode(order(1, { note: 'secret' }))).subarray(0, -2),
      codec.encode({ ref: 'r1', note: 'secret' }),
      codec.encode('secret'),
      '{"id":1}',
    ];
    for (const message of messages) {
      const error = await failure(() => store.setEncoded(message));
      expect(error.code).toBe('BAD_KEY');
      expect(error.message).not.toContain('secret');
    }

    expect([...store]).toEqual([order(1)]);
    expect(removed).toEqual([]);
  });

  it.each([true, false])('stays within maxBytes (keepEncoded: %s)', (keepEncoded) => {
    const maxBytes = 3 * codec.encode(order(1)).length;
    const { store, removed } = orderStore(codec, { maxBytes, keepEncoded, eviction: 'lru' });
    for (const id of range(1, 4)) store.setEncoded(codec.encode(order(id)));
    store.set(order(5));

    expect(ids([...store])).toEqual([5, 4, 3]);
    expect(removed).toEqual(['evict 1', 'evict 2']);
  });
});

describe.each(['MessagePack', 'CBOR'])('binary fields in %s', (name) => {
  const codec = codecs[name];
  const everyByte = () => Buffer.from(range(0, 255));

  it.each([true, false])("are no view of the caller's buffer (keepEncoded: %s)", (keepEncoded) => {
    const { store } = orderStore(codec, { keepEncoded });
    const message = codec.encode(order(1, { blob: everyByte() }));
    store.setEncoded(message);
    message.fill(0);

    expect(store.get('id', 1).blob).toEqual(everyByte());
  });

  it("are no view of the store's bytes", async () => {
    // Without the spy on decode, which would keep the row alive.
    const { store } = orderStore(codec, { codec });
    store.setEncoded(codec.encode(order(1, { blob: everyByte() })));
    store.get('id', 1).blob.fill(0);
    await collectGarbage();

    expect(store.get('id', 1).blob).toEqual(everyByte());
  });
});

describe('limits and faults', () => {
  const size = json.encode(order(1)).length;

  it.each(['lru', 's3-fifo'])('evicts others for a row that grows, under %s', (eviction) => {
    const { store } = orderStore(json, { maxBytes: 3 * size, eviction });
    for (const id of range(1, 3)) store.set(order(id));
    for (const _ of range(1, 3)) store.getAll('shop', 7);
    const grown = order(1, { padding: 'x'.repeat(size) });
    store.set(grown);

    expect([...store]).toEqual([grown]);
  });

  it('refuses a row that could never fit, before decoding it, and keeps the old one', async () => {
    const { store, decode } = orderStore(json, { maxBytes: size });
    store.set(order(1));
    const large = order(1, { more: true });

    expect((await failure(() => store.set(large))).code).toBe('LIMIT');
    expect((await failure(() => store.setEncoded(json.encode(large)))).message).toMatch(/maxBytes/);
    expect(decode).not.toHaveBeenCalled();
    expect([...store]).toEqual([order(1)]);
  });

  it("takes an ArrayBuffer, and gives a codec's failure as the cause", async () => {
    const { store } = orderStore(json);
    store.setEncoded(new Uint8Array(json.encode(order(1))).buffer);

    expect(store.get('id', 1)).toEqual(order(1));
    expect((await failure(() => store.setEncoded(Buffer.from('{')))).cause.name).toBe(
      'SyntaxError',
    );
  });

  it('refuses a codec that encodes to anything but bytes', async () => {
    const { store } = orderStore({ encode: JSON.stringify, decode: JSON.parse });
    const error = await failure(() => store.set(order(1)));

    expect(error.message).toContain('codec.encode gave a string. Return a Uint8Array');
    expect(store.size).toBe(0);
  });
});
