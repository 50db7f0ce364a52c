import assert from 'node:assert';
import { Binary, BSON, Decimal128, Long, ObjectId, UUID } from 'bson';
import dayjs from 'dayjs';
import duration from 'dayjs/plugin/duration.js';
import timezone from 'dayjs/plugin/timezone.js';
import utc from 'dayjs/plugin/utc.js';
import Decimal from 'decimal.js';
import { createCache, keyValueTier } from 'keyloader';
import { DateTime, Duration, Interval } from 'luxon';
import moment from 'moment';
import { describe, expect, it, onTestFinished } from 'vitest';
import { attempt } from '../../src/common/errors.js';
import { settle } from '../support/async.js';

for (const plugin of [duration, utc, timezone]) dayjs.extend(plugin);

const ISO = '2021-03-14T06:30:00.000+02:00';
const HEX = '65f0a1b2c3d4e5f601234567';
const ZONES = ['America/New_York', 'UTC', 'Europe/London'];

const cacheOf = (options) =>
  createCache({ name: 'Item', scope: 'global', keys: { id: true }, ...options });
const cached = async (value) =>
  (await cacheOf({ load: () => [{ id: 1, value }] }).get('id', 1)).value;

/** What every getter and method gives for these arguments, or the message that it throws. */
function everything(value, args, except = /^$/) {
  const prototype = Object.getPrototypeOf(value);
  const names = Object.getOwnPropertyNames(prototype).filter(
    (name) => name !== 'constructor' && !except.test(name),
  );
  expect(names.length).toBeGreaterThan(5);
  return names.map((name) => {
    try {
      const member = value[name];
      const result = typeof member === 'function' ? member.apply(value, args) : member;
      return [name, JSON.stringify(result)];
    } catch (error) {
      return [name, error.message];
    }
  });
}

const useDecimal = (it) => [
  ...[[], [2], [it]].map((args) => everything(it, args)),
  String([Decimal.sum(it, it), Decimal.max(it, 1), new Decimal(7).div(it), Decimal.hypot(it, 2)]),
];
const useBson = (it) => [
  [String(it), JSON.stringify(it), BSON.serialize({ it }), BSON.EJSON.stringify(it)],
  [it.equals?.(it), it.toHexString?.(), it.getTimestamp?.(), it.add?.(1).toString()],
];
const useDayjs = (it) => [
  [it.format(), it.valueOf(), it.toDate(), it.daysInMonth(), it.diff(dayjs(0)), it.utcOffset()],
  [it.add(1, 'month'), it.set('year', 2000), it.startOf('week'), it.utc(), it.local()].map(String),
  [it.utcOffset(330), it.utcOffset(60, true), it.clone().add(1, 'day').utcOffset(-90)].map(String),
  ZONES.flatMap((zone) => [it.tz(zone), it.tz(zone, true), dayjs.tz(it.add(1, 'day'), zone)]).map(
    (each) => each.endOf('day').format(),
  ),
];
const useMoment = (it) => [
  [it.format('LLLL Z'), it.toISOString(), it.toDate(), it.isoWeek(), it.isValid(), it.isDST()],
  [it.from(moment(0)), it.calendar(moment(0)), it.diff(moment(0), 'months'), it.isSame(it, 'day')],
  [it.clone().add(1, 'day'), moment(it).utcOffset(90), moment.utc(it).startOf('month')].map(String),
  [it.clone().parseZone().format(), it.localeData().monthsParse('March'), it.toObject()],
];
const useDateTime = (it) => [
  everything(it, [], /Relative|diffNow/),
  [it.toFormat('kkkk-WW nn cccc LLLL a G ZZZZ'), it.setLocale('fr').toFormat('cccc LLLL')],
  [it.plus({ months: 1 }), it.set({ weekday: 2 }), it.startOf('week'), it.diff(it)].map(String),
  ZONES.map((zone) => it.setZone(zone).toISOWeekDate()),
];

describe.each([
  ['a Decimal', () => new Decimal('1.2345678901234567890123'), useDecimal],
  ['an ObjectId', () => new ObjectId(HEX), useBson],
  ['a Decimal128', () => new Decimal128('10.05'), useBson],
  ['a UUID', () => new UUID('0f8fad5b-d9cb-469f-a165-70867728950e'), useBson],
  ['a Binary', () => new Binary(Buffer.from('abc')), useBson],
  ['a Long', () => Long.fromString('9007199254740993'), useBson],
  ['a dayjs', () => dayjs(ISO), useDayjs],
  ['a dayjs in a time zone', () => dayjs(ISO).tz('Asia/Tokyo'), useDayjs],
  [
    'a dayjs duration',
    () => dayjs.duration({ hours: 30 }),
    (it) => [it.asDays(), it.add(1, 'hour').toISOString(), it.format('HH:mm')],
  ],
  ['a moment', () => moment(ISO), useMoment],
  ['a moment with an offset', () => moment.parseZone(ISO), useMoment],
  [
    'a moment duration',
    () => moment.duration(90, 'minutes'),
    (it) => [it.humanize(), it.asHours(), it.clone().add(1, 'day').toISOString()],
  ],
  ['a luxon DateTime', () => DateTime.fromISO(ISO, { zone: 'Asia/Tokyo' }), useDateTime],
  [
    'a luxon Duration',
    () => Duration.fromObject({ hours: 30 }),
    (it) => [everything(it, []), it.shiftTo('days', 'minutes').plus(it).toISO()],
  ],
  [
    'a luxon Interval',
    () => Interval.after(DateTime.fromISO(ISO), { days: 9 }),
    (it) => [it.length('days'), it.splitBy({ weeks: 1 }).map(String), it.start.weekNumber],
  ],
])('%s in a row', (_, make, use) => {
  it('is frozen, and equal to a new one', async () => {
    const value = await cached(make());
    expect(Object.isFrozen(value)).toBe(true);
    expect(value).toStrictEqual(make());
    assert.deepStrictEqual(value, make());
  });

  it('does all that it did, and so do new ones', async () => {
    const expected = use(make());
    const value = await cached(make());
    expect([use(value), use(value), use(make())]).toEqual([expected, expected, expected]);
  });

  it('may be cached again, and as an aggregate', async () => {
    const value = await cached(await cached(make()));
    const keys = { id: true, all: { fields: [] } };
    const items = cacheOf({ keys, aggregates: { it: { per: 'all', load: () => [value] } } });
    expect(use(await items.get('it', []))).toEqual(use(make()));
  });
});

it.each([
  ['a moment', () => moment(ISO), (it) => it.add(1, 'day')],
  ["a moment's zone", () => moment(ISO), (it) => it.utcOffset(90)],
  ["a dayjs's Date", () => dayjs(ISO), (it) => it.$d.setTime(0)],
  ["a Decimal's digits", () => new Decimal(5), (it) => it.d.fill(6)],
  ["an ObjectId's bytes", () => new ObjectId(HEX), (it) => it.id.fill(0)],
  ["a Binary's bytes", () => new Binary(Buffer.from('abc')), (it) => it.buffer.fill(0)],
  ["a DateTime's parts", () => DateTime.fromISO(ISO), (it) => it.c.year++],
])('no reader can change %s', async (_, make, change) => {
  const value = await cached(make());
  attempt(() => change(value));
  expect([String(value), Number(value)]).toEqual([String(make()), Number(make())]);
});

it('refuses arithmetic on a moment, rather than giving it back unchanged', async () => {
  const value = await cached(moment(ISO));
  expect(() => value.add(1, 'day')).toThrow(TypeError);
});

it("freezes nothing that is a library's own, or that a value shares with its clones", async () => {
  const [input, day, time] = [new Date(5), dayjs(ISO), DateTime.fromISO(ISO)];
  const first = moment(input);
  await cached([first.clone(), day.clone(), time.reconfigure({}), Duration.fromMillis(1)]);
  await cached(new Decimal(1));
  const shared = [input, first._pf, moment.localeData(), day.$x, time.c, time.zone, time.loc];
  const constants = [Duration.fromMillis(1).matrix, Decimal, Decimal.prototype];
  expect([...shared, ...constants].filter(Object.isFrozen)).toEqual([]);
});

it('lets an ObjectId keep its text', async () => {
  const value = await cached(new ObjectId(Buffer.from(HEX, 'hex')));
  ObjectId.cacheHexString = true;
  onTestFinished(() => void Object.assign(ObjectId, { cacheHexString: false }));
  expect([value.toHexString(), value.toHexString()]).toEqual([HEX, HEX]);
});

it('carries frozen values through a tier by their classes', async () => {
  const store = new Map();
  const make = () => [new Decimal('1.50'), new ObjectId(HEX), new Decimal128('2.5')];
  const classes = { Decimal, ObjectId, Decimal128 };
  const options = { prefix: 'app', version: 1, timeout: '30s', classes };
  const start = (load) => cacheOf({ load, tier: keyValueTier(store, options) });
  const value = await cached(make());
  await start(() => [{ id: 1, value }]).get('id', 1);
  await settle();
  const row = await start(() => []).get('id', 1);
  expect([row.value, row.value.every(Object.isFrozen)]).toStrictEqual([make(), true]);
});

it("counts a moment's locale for no more than one row, and an instance's own parts for each", async () => {
  class Part {
    constructor(content) {
      this.content = content;
    }
  }
  async function bytesOfSecond(make) {
    const items = cacheOf({ load: ([id]) => [{ id, value: make() }] });
    await items.get('id', 1);
    const { bytes } = items.stats();
    await items.get('id', 2);
    return items.stats().bytes - bytes;
  }
  expect(await bytesOfSecond(() => moment(0))).toBeLessThan(1500);
  expect(await bytesOfSecond(() => new Part([new Part('x'.repeat(9000))]))).toBeGreaterThan(9000);
  expect(await bytesOfSecond(() => new Binary(Buffer.alloc(9000)))).toBeGreaterThan(9000);
});
