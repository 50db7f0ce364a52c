import { attempt } from '../common/errors.js';
import { dataProperty, ensure, isObject, isPlainObject } from '../common/objects.js';

/*
 * Apollo gives each operation a shallow copy of what the `context` function returned. Resolvers
 * begin their transactions on the copy, while the loaders made in that function hold the original,
 * which no plugin ever sees. An operation can come to read with the original only through something
 * in its copy that holds it, so that is the link: sharing a pool is none.
 *
 * A loader or a data source shows what it holds. A closure or a private field does not, and is taken
 * to hold a context that agrees with the copy, unless it is a pool or the like that outlives requests.
 *
 * A copy is only asked whether to bypass, and is never handed to anyone.
 */

type Properties = ReadonlyMap<PropertyKey, unknown>;

interface Running {
  readonly copy: object;
  /** Its properties before any resolver ran. */
  readonly initial: Properties;
  /** The objects among those that no finished operation has had. */
  readonly fresh: readonly object[];
}

/** What an object was seen to hold, when it was first looked into. */
interface Contents {
  readonly objects: WeakSet<object>;
  /** Whether it may hold more, as a function or an instance may. */
  hidesSome: boolean;
}

/** The property in which a shared loader shows its context. */
export const READS_WITH = Symbol('keyloader context');

const NONE: readonly object[] = [];
/** Far enough for `dataSources.users.loader`. */
const MAX_DEPTH = 3;
/** Every running copy is listed under this too. */
const EVERY = {};
// No Map or Set, whose outgrown tables would hold each request until a full collection.
const running = new WeakSet<object>();
const bySharedObject = new WeakMap<object, Running[]>();
const ofFinished = new WeakSet<object>();
const contents = new WeakMap<object, Contents>();

/** Notes a server's copy of a context. Gives a function that starts its use, and gives its end. */
export function noteCopy(copy: object): () => () => void {
  const initial = propertiesOf(copy);
  const objects = [...new Set(initial.values())].filter(isObject);
  const entry: Running = { copy, initial, fresh: objects.filter((each) => !ofFinished.has(each)) };
  const shared = [...objects, EVERY];
  return () => {
    running.add(copy);
    for (const value of shared) ensure(bySharedObject, value, () => []).push(entry);
    return () => {
      running.delete(copy);
      for (const value of entry.fresh) ofFinished.add(value);
      for (const value of shared) {
        const entries = sharing(value);
        const at = entries.indexOf(entry);
        if (at >= 0) entries.splice(at, 1);
      }
    };
  };
}

/** The copies of a context with which operations are running now. */
export function copiesOf(context: unknown): readonly object[] {
  if (sharing(EVERY).length === 0 || !isObject(context) || running.has(context)) return NONE;
  const holds = (value: unknown) => isObject(value) && contentsOf(value).objects.has(context);
  const properties = propertiesOf(context);
  const shared = [...properties.values()].filter((value) => sharing(value).length > 0) as object[];
  const holder = shared.findLast(holds);
  if (holder !== undefined) return copiesIn(sharing(holder));

  const hidden = shared
    .filter((value) => contentsOf(value).hidesSome)
    .flatMap((value) => sharing(value).filter((entry) => hides(value, entry, properties)));
  // The copy has what a getter of the original gave.
  const got = gettersOf(context).flatMap((name) =>
    sharing(EVERY).filter(({ initial }) => holds(initial.get(name))),
  );
  return copiesIn([...hidden, ...got]);
}

/** The running copies that began with this value in a property. */
function sharing(value: unknown): Running[] {
  return bySharedObject.get(value as object) ?? [];
}

function copiesIn(entries: readonly Running[]): object[] {
  return [...new Set(entries)].map(({ copy }) => copy);
}

function contentsOf(value: object): Contents {
  return ensure(contents, value, () => {
    const found = { objects: new WeakSet<object>(), hidesSome: false };
    attempt(() => lookInto(value, found, 0));
    return found;
  });
}

/** Goes through plain objects, arrays and Maps, and no further than an instance's own properties. */
function lookInto(value: unknown, found: Contents, depth: number): void {
  if (!isObject(value) || ArrayBuffer.isView(value)) return;
  const readsWith = attempt(() => dataProperty(value, READS_WITH));
  found.objects.add(isObject(readsWith) ? readsWith : value);
  const isData =
    depth < MAX_DEPTH && (isPlainObject(value) || Array.isArray(value) || value instanceof Map);
  found.hidesSome ||= !isData || gettersOf(value).length > 0;
  if (depth === MAX_DEPTH) return;
  for (const member of (value instanceof Map ? value : propertiesOf(value)).values()) {
    lookInto(member, found, isData ? depth + 1 : MAX_DEPTH);
  }
}

/** Whether a value that cannot be looked into is taken to hold the context with these properties. */
function hides(value: object, { initial, fresh }: Running, properties: Properties): boolean {
  // A pool may be a function too, but has methods.
  const isClosure = typeof value === 'function' && Object.keys(value).length === 0;
  const isFresh = fresh.includes(value);
  if (!(isClosure || isFresh)) return false;
  const given = [...properties];
  if (!given.every(([name, own]) => Object.is(initial.get(name) ?? own, own))) return false;
  // A plugin may have added to the copy, and the closure to the original.
  if (isClosure && isFresh) return true;
  return initial.size === properties.size && given.every(([name]) => initial.has(name));
}

/** The data that a copy takes over, without nulls. None, if a proxy refuses to show it. */
function propertiesOf(owner: object): Properties {
  const properties = new Map<PropertyKey, unknown>();
  attempt(() => {
    for (const name of Reflect.ownKeys(owner)) {
      const { value, enumerable } = Object.getOwnPropertyDescriptor(owner, name) ?? {};
      if (enumerable && value !== null && value !== undefined) properties.set(name, value);
    }
  });
  return properties;
}

function gettersOf(owner: object): string[] {
  const isGetter = (name: string) =>
    Object.getOwnPropertyDescriptor(owner, name)?.get !== undefined;
  return attempt(() => Object.keys(owner).filter(isGetter)) ?? [];
}
