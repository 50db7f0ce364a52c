import { types } from 'node:util';
import { KeyloaderError, kindOf } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { cannotBeFrozen, copier, isCopyable, ownCopy, staysMutable } from './copy.js';
import { guardsFor } from './guards.js';
import { detachText } from './plain-tree.js';
import {
  isData,
  membersOf,
  type Property,
  propertiesOf,
  purposeOf,
  withPurpose,
} from './properties.js';
import type { MemorySettings } from './settings.js';

type Settings = Pick<MemorySettings, 'name' | 'freeze' | 'perRequest'>;

/** An instance's methods expect to change it, so frozen it would be of no use to readers. */
export function canShare({ freeze, perRequest }: Settings, row: object): boolean {
  return !freeze || perRequest !== undefined || isPlainObject(row);
}

/** `giver` is what the row came from, such as "set() was given". */
export function checkCanShare(settings: Settings, row: object, giver: string): void {
  if (canShare(settings, row)) return;
  throw new KeyloaderError(
    'BAD_BATCH_RESULT',
    `${settings.name}: ${giver} ${kindOf(row)} as a row, and every request would see any request's ` +
      'changes to it. Give a plain object, such as { ...row }, or give the cache perRequest: { toRow, ' +
      'fromRow }, for which docs/orms.md has recipes. If nothing ever changes these instances, give it freeze: false.',
  );
}

/**
 * Makes plain data, and the instances in it, safe to share. It gives the data itself, or a copy if
 * some part will not take the changes: a proxy, or what another has frozen. It calls no getter but
 * a proxy's.
 */
export function frozen<T extends object>(given: T): T {
  let root = given;
  let parts = partsOf(root);
  if (parts.data.some(resists) || [...parts.instances].some(types.isProxy)) {
    root = copier(isCopyable)(given);
    parts = partsOf(root);
  }
  for (const part of parts.data) freeze(part);
  if (parts.instances.size > 0) freezeInstances(parts.instances, parts.reached);
  return root;
}

interface Part {
  readonly owner: object;
  readonly properties: readonly Property[];
}

/** The properties that freezing their owner does not settle. */
function objectsIn(owner: object): Property[] {
  return propertiesOf(owner, { withPrimitives: false });
}

/** The plain data that `root` leads to, but for what was `reached` before, and the instances at which that ends. */
function partsOf(root: unknown, reached = new Set<object>()) {
  const data: Part[] = [];
  const instances = new Set<object>();
  const reach = (value: unknown): void => {
    if (typeof value !== 'object' || value === null || reached.has(value)) return;
    if (isData(value)) {
      reached.add(value);
      data.push({ owner: value, properties: objectsIn(value) });
    } else if (!staysMutable(value) && !types.isPromise(value)) {
      instances.add(value);
    }
  };
  reach(root);
  // An array's iterator also visits what is added on the way.
  for (const { owner, properties } of data) {
    for (const { value } of properties) reach(value);
    for (const member of membersOf(owner)) reach(member);
  }
  return { data, instances, reached };
}

/**
 * An instance's data may be its library's constant, or be shared with its clones, so the instance
 * gets a copy to be frozen. The instances that it refers to, such as a locale, are left alone.
 */
function freezeInstances(instances: Set<object>, done: Set<object>): void {
  const copy = copier((value) => !done.has(value) && isData(value));
  for (const owner of instances) {
    for (const { name, value } of objectsIn(owner)) {
      if (!isData(value) || done.has(value)) continue;
      // What is frozen already keeps its identity, by which a constant may be compared.
      if (!isFrozenInDepth(value)) Reflect.defineProperty(owner, name, { value: copy(value) });
    }
    const properties = objectsIn(owner);
    const contents = [...properties.map(({ value }) => value), ...membersOf(owner)];
    for (const part of partsOf(contents, done).data) freeze(part);
    freeze({ owner, properties });
  }
}

function isFrozenInDepth(value: object): boolean {
  const isDone = (part: Part): boolean => !resists(part) && Object.isFrozen(part.owner);
  return Object.isFrozen(value) && partsOf(value).data.every(isDone);
}

function freeze({ owner, properties }: Part): void {
  // Freezing a proxy that adds properties throws, and leaves it broken for good.
  if (types.isProxy(owner)) return;
  for (const { name, value } of propertiesOf(owner)) detachText(owner, name, value);
  for (const property of properties) {
    if (!needsGetter(property)) continue;
    const readOnly = { get: copyingGetter(property), set: undefined };
    Reflect.defineProperty(owner, property.name, readOnly as unknown as PropertyDescriptor);
  }
  if (Object.isExtensible(owner)) {
    for (const [name, guard] of guardsFor(owner)) {
      if (!Object.hasOwn(owner, name)) Object.defineProperty(owner, name, guard);
    }
  }
  Object.freeze(owner);
}

/** Whether `freeze` could not do all that it must. */
function resists({ owner, properties }: Part): boolean {
  if (types.isProxy(owner)) return true;
  if (properties.some((each) => !each.descriptor.configurable && needsGetter(each))) return true;
  if (Object.isExtensible(owner)) return false;
  return guardsFor(owner).some(([name]) => !Object.hasOwn(owner, name));
}

/** Whether readers must get copies of a property's value, and do not yet. */
function needsGetter({ value, isAccessor, descriptor }: Property): boolean {
  return purposeOf(descriptor) === undefined && (isAccessor || cannotBeFrozen(value));
}

function copyingGetter({ value, isAccessor, descriptor: { get } }: Property): () => unknown {
  if (!isAccessor) return getterOfCopies(ownCopy(value));
  return withPurpose('wrapper', function (this: object) {
    return copier(isCopyable)(get?.call(this));
  });
}

/** Apart, so that it closes over nothing but its copy. */
function getterOfCopies(held: unknown): () => unknown {
  return withPurpose({ held }, () => ownCopy(held));
}
