import { inspect, types } from 'node:util';
import { kindOf } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { isThenable } from '../common/promises.js';
import { propertiesOf } from '../memory/properties.js';
import type { ClassCodec, ClassCodecs } from './classes.js';

// JSON in which each array starts with a tag that says what it stands for. Unlike V8's own
// serialization, every version of Node reads what any other wrote.

const MAX_DEPTH = 100;
/** Stops the walk of a graph whose shared parts would be written without end. */
const MAX_VALUES = 1_000_000;

const NO_CLASSES: ClassCodecs = new Map();

/** A function among the `classes` has thrown. Its own message may quote the row. */
export class ClassFailure extends TypeError {
  constructor(name: string, cause: unknown) {
    super(`classes.${name} failed on a value (see cause)`, { cause });
  }
}

/** Throws for whatever `fromTaggedJson` would not give back as it was. */
export function toTaggedJson(row: object, classes = NO_CLASSES): string {
  return new JsonWriter(classes).write(row, 0);
}

/** Throws for text that `toTaggedJson` cannot have given with these classes. */
export function fromTaggedJson(text: string, classes = NO_CLASSES): unknown {
  return revive(JSON.parse(text), classes);
}

class JsonWriter {
  private valuesLeft = MAX_VALUES;

  constructor(private readonly classes: ClassCodecs) {}

  /** `encodedBy` gave the value, and may well know it by its shape, so it is not asked again. */
  write(value: unknown, depth: number, encodedBy?: ClassCodec): string {
    if (--this.valuesLeft < 0) throw cannotKeep('over a million values');
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return JSON.stringify(value);
      case 'number':
        if (Object.is(value, -0)) return '["number","-0"]';
        return Number.isFinite(value) ? String(value) : `["number","${value}"]`;
      case 'bigint':
        return `["bigint","${value}"]`;
      case 'undefined':
        return '["undefined"]';
      case 'object':
        return value === null ? 'null' : this.object(value, depth + 1, encodedBy);
      default:
        throw cannotKeep(kindOf(value));
    }
  }

  private object(value: object, depth: number, encodedBy: ClassCodec | undefined): string {
    if (depth > MAX_DEPTH) throw cannotKeep(`a cycle, or over ${MAX_DEPTH} levels`);
    for (const [name, codec] of this.classes) {
      if (codec === encodedBy && isPlainObject(value)) continue;
      const data = blaming(name, () => codec.is(value) && [codec.encode(value)]);
      if (data) return `["class",${JSON.stringify(name)},${this.write(data[0], depth, codec)}]`;
    }
    const prototype = Object.getPrototypeOf(value);
    if (prototype === null) return `["bare",${this.properties(value, depth)}]`;
    // By name, since under Jest the built-in classes exist twice.
    const kind: unknown = prototype.constructor?.name;
    if (kind === 'Object' && isPlainObject(value)) return this.properties(value, depth);
    if (types.isUint8Array(value) && (kind === 'Buffer' || kind === 'Uint8Array')) {
      const tag = kind === 'Buffer' ? 'buffer' : 'bytes';
      return `["${tag}","${Buffer.from(value).toString('base64')}"]`;
    }
    if (kind === 'Array' && Array.isArray(value)) {
      if (Reflect.ownKeys(value).length === value.length + 1)
        return this.tagged('array', value, depth);
      throw cannotKeep('an array with holes or named properties');
    }
    if (propertiesOf(value).length === 0) {
      if (kind === 'Date' && types.isDate(value)) return this.tagged('date', [+value], depth);
      if (kind === 'Map' && types.isMap(value)) return this.tagged('map', [...value].flat(), depth);
      if (kind === 'Set' && types.isSet(value)) return this.tagged('set', value, depth);
    }
    throw cannotKeep(kindOf(value));
  }

  private tagged(tag: string, items: Iterable<unknown>, depth: number): string {
    let text = `["${tag}"`;
    for (const item of items) text += `,${this.write(item, depth)}`;
    return `${text}]`;
  }

  private properties(owner: object, depth: number): string {
    const shown = propertiesOf(owner).filter(({ name }) => name !== inspect.custom);
    const properties = shown.map(({ name, value, isAccessor, descriptor }) => {
      if (typeof name === 'symbol' || !descriptor.enumerable || isAccessor) {
        throw cannotKeep('a getter, a symbol key or a hidden property');
      }
      return `${JSON.stringify(name)}:${this.write(value, depth)}`;
    });
    return `{${properties.join(',')}}`;
  }
}

function revive(value: unknown, classes: ClassCodecs): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    const items = value.slice(1).map((item) => revive(item, classes));
    return reviveTagged(value[0], items, classes);
  }
  const owner = value as Record<string, unknown>;
  // JSON.parse made even `__proto__` an own property, so assigning to it sets no prototype.
  for (const name of Object.keys(owner)) owner[name] = revive(owner[name], classes);
  return owner;
}

function reviveTagged(tag: unknown, items: unknown[], classes: ClassCodecs): unknown {
  const [first] = items;
  if (tag === 'array') return items;
  if (tag === 'set') return new Set(items);
  if (tag === 'undefined') return undefined;
  if (tag === 'date' && typeof first === 'number') return new Date(first);
  if (tag === 'bare' && isPlainObject(first)) return Object.setPrototypeOf(first, null);
  if (tag === 'map' && items.length % 2 === 0) {
    const map = new Map();
    for (let at = 0; at < items.length; at += 2) map.set(items[at], items[at + 1]);
    return map;
  }
  if (typeof first === 'string') {
    const codec = tag === 'class' && items.length === 2 ? classes.get(first) : undefined;
    if (codec) return blaming(first, () => decoded(codec, items[1]));
    if (tag === 'number') return Number(first);
    if (tag === 'bigint') return BigInt(first);
    if (tag === 'buffer') return Buffer.from(first, 'base64');
    if (tag === 'bytes') return new Uint8Array(Buffer.from(first, 'base64'));
  }
  throw new SyntaxError('An array has no known tag.');
}

function decoded(codec: ClassCodec, data: unknown): unknown {
  const value = codec.decode(data);
  if (typeof value === 'object' && value !== null && !isThenable(value)) return value;
  throw new TypeError(`decode must return the object itself, but gave ${kindOf(value)}.`);
}

function blaming<T>(name: string, task: () => T): T {
  try {
    return task();
  } catch (cause) {
    throw new ClassFailure(name, cause);
  }
}

function cannotKeep(what: string): TypeError {
  return new TypeError(`the default codec cannot keep ${what}`);
}
