import { createCache, keyValueTier } from 'keyloader';
import Keyv from 'keyv';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { fleet } from '../redis/fleet.js';
import { settle } from '../support/async.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { hasRelease, loadRelease } from '../support/released.js';

class Decimal {
  #digits;
  constructor(text) {
    this.#digits = text;
  }
  toString() {
    return this.#digits;
  }
}

class Money {
  constructor(amount, currency) {
    Object.assign(this, { amount, currency });
  }
}

class Price extends Money {
  toString() {
    return this.amount;
  }
}

const MONEY = {
  is: (value) => value instanceof Money,
  encode: ({ amount, currency }) => [amount, currency],
  decode: ([amount, currency]) => new Money(amount, currency),
};

/** Reads a value twice, in processes that share a store. */
async function carried(value, classes, secondClasses = classes, by = 'id') {
  const store = new Keyv();
  const errors = [];
  const load = vi.fn(() => [by === 'id' ? { id: 1, value } : value]);
  let answer;
  for (const each of [classes, secondClasses]) {
    const cache = createCache({
      name: 'Item',
      scope: 'global',
      keys: { id: true, shopId: { unique: false } },
      load,
      aggregates: { sum: { per: 'shopId', load } },
      tier: keyValueTier(store, { prefix: 'app', version: 1, timeout: '30s', classes: each }),
    });
    cache.on('error', (error) => errors.push(error));
    answer = await cache.get(by, 1);
    await settle();
  }
  return { value: by === 'id' ? answer.value : answer, loads: load.mock.calls.length, errors };
}

describe("a tier's classes", () => {
  it('carry value objects at any depth, and within one another', async () => {
    const given = new Map([['prices', [new Money(new Decimal('9.90'), 'EUR')]]]);
    const { value, loads, errors } = await carried(given, { Decimal, Money: MONEY });
    const [price] = value.get('prices');
    expect([loads, errors]).toEqual([1, []]);
    expect(price).toBeInstanceOf(Money);
    expect(price.amount).toBeInstanceOf(Decimal);
    expect(`${price.amount} ${price.currency}`).toBe('9.90 EUR');
  });

  it('carry an aggregate', async () => {
    const { value, loads } = await carried(new Decimal('0.30'), { Decimal }, { Decimal }, 'sum');
    expect([value instanceof Decimal, `${value}`, loads]).toEqual([true, '0.30', 1]);
  });

  it('carry one that is known by its shape, which its encoded form has too', async () => {
    const codec = {
      is: (value) => 'currency' in value,
      encode: (money) => ({ ...money }),
      decode: ({ amount, currency }) => new Money(amount, currency),
    };
    const { value, loads } = await carried(new Money(1, 'EUR'), { Money: codec });
    expect([value, loads]).toStrictEqual([new Money(1, 'EUR'), 1]);
  });

  it('leave data that looks like their stored form as it is', async () => {
    const { value, loads } = await carried(['class', 'Decimal', '1'], { Decimal });
    expect([value, loads]).toEqual([['class', 'Decimal', '1'], 1]);
  });

  it.each([['Decimal'], ['constructor']])(
    'make a record a quiet miss to a process that lacks the name %s',
    async (name) => {
      const { loads, errors } = await carried(new Decimal('1'), { [name]: Decimal }, {});
      // The second process then cannot store the row that it loads, and says that alone.
      expect([loads, errors.map(({ message }) => message)]).toEqual([
        2,
        [expect.stringMatching(/stays out of the tier, .* Decimal\. .* classes/)],
      ]);
    },
  );

  const refuse = () => {
    throw new Error('secret');
  };
  it.each([
    ['a subclass', new (class Rounded extends Decimal {})('1'), { Decimal }, /instance of Rounded/],
    ['a class with no text', new Money(1, 'EUR'), { Money }, /classes.Money failed/],
    ['a text that leaves out a property', new Price('1', 'EUR'), { Price }, /classes.Price failed/],
    ['a text that leaves out what toJSON has', new Date(1001), { Date }, /classes.Date failed/],
    [
      'a decode that gives nothing',
      new Money(),
      { Money: { ...MONEY, decode() {} } },
      /not decoded/,
    ],
    [
      'an async decode',
      new Money(),
      { Money: { ...MONEY, decode: async () => ({}) } },
      /not decoded/,
    ],
    [
      'an encode that throws',
      new Money(),
      { Money: { ...MONEY, encode: refuse } },
      /stays out .* classes.Money/,
    ],
    [
      'an encode with no end',
      new Money(),
      { Money: { ...MONEY, encode: (money) => money } },
      /a cycle/,
    ],
    [
      'a decode that throws',
      new Money(),
      { Money: { ...MONEY, decode: refuse } },
      /not decoded.* classes.Money/,
    ],
  ])('leave %s to the source, and say so', async (_, given, classes, message) => {
    const { value, loads, errors } = await carried(given, classes);
    expect([value === given, loads]).toEqual([true, 2]);
    expect(errors[0]).toMatchObject({ code: 'TIER', message: expect.stringMatching(message) });
    expect(errors[0].message).not.toContain('secret');
  });

  it.each([
    [[Decimal], /classes must be an object such as \{ Decimal \}/],
    [{ Decimal: undefined }, /classes.Decimal must be a class, or an object/],
    [{ Decimal: (text) => text }, /classes.Decimal must be a class/],
    [{ Money: { is: MONEY.is, encode: MONEY.encode } }, /is, encode and decode/],
    [{ Money: { ...MONEY, decoder: 1 } }, /Did you mean "decode"/],
  ])('are refused if they are unusable (%#)', (classes, message) => {
    expect(() => keyValueTier(new Keyv(), { prefix: 'app', version: 1, classes })).toThrow(message);
  });
});

describe.skipIf(!hasRedis || !hasRelease)('on Redis', { tags: ['slow'] }, () => {
  let server;
  let release;
  beforeAll(async () => {
    [server, release] = await Promise.all([startRedis(), loadRelease(import.meta.dirname)]);
  });
  afterAll(async () => {
    release?.remove();
    await server?.stop();
  });

  it('a value object reaches another process, of the release too, and is a miss without its class', async () => {
    const { node } = fleet([server]);
    const tier = { classes: { Decimal } };
    const [a, b, old] = [await node({ tier }), await node({ tier }), await node({ release, tier })];
    const unaware = await node();
    a.source.put({ id: 1, price: new Decimal('9.90') });
    await a.users.get('id', 1);
    await a.quiet();
    const prices = [];
    for (const { users } of [b, old, unaware]) prices.push((await users.get('id', 1)).price);
    expect(prices.map((price) => price instanceof Decimal && `${price}`)).toEqual(
      Array(3).fill('9.90'),
    );
    expect([b, old, unaware].map(({ source }) => source.asked)).toEqual([[], [], [[1]]]);
  });
});
