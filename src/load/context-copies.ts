import { attempt } from '../common/errors.js';
import { dataProperty, ensure, isObject } from '../common/objects.js';

/*
 * Apollo gives each operation a shallow copy of what the `context` function returned. Resolvers
 * begin their transactions on the copy, while the loaders made in that function hold the original,
 * which no plugin ever sees. But the two share their objects, such as those very loaders, and so
 * the original can find its copies. A copy is only asked whether to bypass, and is never handed to
 * anyone. A wrong match still has a price, since a read that bypasses sees no pending write.
 */

interface Running {
  readonly copy: object;
  /** Its properties before any resolver ran. */
  readonly initial: ReadonlyMap<PropertyKey, unknown>;
}

/** The property in which a shared loader shows its context. */
export const READS_WITH = Symbol('keyloader context');

const NONE: readonly object[] = [];
// No Map or Set, whose outgrown tables would hold each request until a full collection.
const running = new WeakSet<object>();
const bySharedObject = new WeakMap<object, Running[]>();
let runningCount = 0;

/** Notes a server's copy of a context. Gives a function that starts its use, and gives its end. */
export function noteCopy(copy: object): () => () => void {
  const entry: Running = { copy, initial: new Map(propertiesOf(copy)) };
  const shared = [...new Set(entry.initial.values())].filter(isObject);
  return () => {
    running.add(copy);
    runningCount++;
    for (const value of shared) ensure(bySharedObject, value, () => []).push(entry);
    return () => {
      running.delete(copy);
      runningCount--;
      for (const value of shared) {
        const entries = sharing(value);
        entries.splice(entries.indexOf(entry), 1);
      }
    };
  };
}

/** The copies of a context with which operations are running now. */
export function copiesOf(context: unknown): readonly object[] {
  if (runningCount === 0 || !isObject(context) || running.has(context)) return NONE;
  const properties = propertiesOf(context);
  let candidates: Running[] | undefined;
  for (const [, value] of properties) {
    const entries = sharing(value);
    if (entries.length > 0 && entries.length < (candidates?.length ?? Infinity))
      candidates = entries;
  }
  // A property that either lacked may have been filled in since, by a plugin or on first use.
  const agrees = ({ initial }: Running): boolean =>
    properties.every(([name, value]) => Object.is(initial.get(name) ?? value, value));
  const alike = (candidates ?? []).filter(agrees);
  if (alike.length > 0 || candidates === undefined) return alike.map(({ copy }) => copy);
  // A plugin may have swapped the logger. What leads back to the original is proof all the same.
  const own = properties.find(([, value]) => sharing(value).length > 0 && leadsTo(context, value));
  return sharing(own?.[1]).map(({ copy }) => copy);
}

/** The running copies that began with this value in a property. */
function sharing(value: unknown): Running[] {
  return bySharedObject.get(value as object) ?? [];
}

/** Whether `holder` is a loader or a data source of that context, or has one. */
function leadsTo(context: object, holder: unknown): boolean {
  const isOrReadsWith = (value: unknown): boolean =>
    value === context ||
    (isObject(value) && attempt(() => dataProperty(value, READS_WITH)) === context);
  return propertiesOf(holder as object).some(([, value]) => isOrReadsWith(value));
}

/** None, if a proxy refuses to show them. */
function propertiesOf(owner: object): [PropertyKey, unknown][] {
  const entryOf = (name: PropertyKey): [PropertyKey, unknown] => [name, dataProperty(owner, name)];
  const entries = attempt(() => Reflect.ownKeys(owner).map(entryOf)) ?? [];
  return entries.filter(([, value]) => value !== null && value !== undefined);
}
