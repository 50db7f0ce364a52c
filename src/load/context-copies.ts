import { AsyncLocalStorage } from 'node:async_hooks';
import { ensure, isObject } from '../common/objects.js';
import { ignore } from '../common/promises.js';
import { ON_WORKERD } from '../common/runtime.js';
import { type Entries, entriesOf, holds, originalByLoader } from './context-contents.js';

/*
 * Apollo gives each operation a shallow copy of what the `context` function returned. Resolvers
 * begin their transactions on the copy, while the loaders made in that function hold the original,
 * which no plugin ever sees. A context is known for an operation's original in two ways:
 *
 * - The copy has a loader or a data source that holds that very object.
 * - The operation's own code reads with it, and it agrees with the copy. So it is found in a closure
 *   or a private field too, and a job that merely shares the pool is in no request. One that shares
 *   no object with the copy may be a job's as well, so it counts only in the operation's own code.
 *
 * A copy is only asked whether to bypass, and is never handed to anyone.
 */

interface ServerOperation {
  readonly copy: object;
  /** Its properties before any resolver ran. */
  readonly initial: ReadonlyMap<PropertyKey, unknown>;
  /** What it has in common with the other copies of its original: those of an HTTP batch. */
  readonly batch: object;
  /** The contexts that are its originals only in its own code. */
  unshared?: WeakSet<object>;
}

const NONE: readonly never[] = [];
/** A socket that an operation opens keeps its store for good, so that is emptied at the end. */
const storage = new AsyncLocalStorage<{ operation: ServerOperation | undefined }>();
// No Map or Set, whose outgrown tables would hold each request until a full collection.
const running = new WeakSet<object>();
/** The running operations, by their batch and by each object that they began with. */
const byCommonObject = new WeakMap<object, ServerOperation[]>();
/** For each original, an object that only its copies have. */
const links = new WeakMap<object, object>();
/** For a copy, the context that stands for its request. */
const standIns = new WeakMap<object, object>();
/** The originals that stand for some copy. */
const claimed = new WeakSet<object>();
/** The contexts of operations that have ended with errors. */
const left = new WeakSet<object>();
let runningCount = 0;
let isAsked = false;

/** For a cache with a `scope` or a `bypass`. Without one, operations need not be followed. */
export function askForCopies(): void {
  isAsked = true;
}

/**
 * Notes a server's copy of a context. Gives a function that starts its use, and gives its end. What
 * that function's caller goes on to run is the operation's own code.
 */
export function noteCopy(copy: object, batch: object = copy): () => () => void {
  const operation = { copy, batch, initial: new Map(isAsked ? entriesOf(copy) : []) };
  const common = [...operation.initial.values(), batch].filter(isObject);
  const isFollowed = isAsked && !ON_WORKERD;
  // Before Node 24, a storage tells promises apart only if it was in use when they were made.
  if (isFollowed) storage.run({ operation: undefined }, ignore);
  return () => {
    const store: { operation: ServerOperation | undefined } = { operation };
    if (isFollowed) storage.enterWith(store);
    running.add(copy);
    runningCount++;
    for (const value of common) ensure(byCommonObject, value, () => []).push(operation);
    return () => {
      if (!running.delete(copy)) return;
      runningCount--;
      store.operation = undefined;
      for (const value of common) {
        const operations = byCommonObject.get(value) as ServerOperation[];
        operations.splice(operations.indexOf(operation), 1);
      }
    };
  };
}

/** The copies of a context with which operations are running now. */
export function copiesOf(context: unknown): readonly object[] {
  if (runningCount === 0 || !isObject(context) || running.has(context)) return NONE;
  return having(linkOf(context)).map(({ copy }) => copy);
}

/**
 * The original of an operation's copy, if a loader that both have shows it, or else the same context.
 * An original that serves several operations stands only for the first.
 */
export function originalOrSelf(context: object): object {
  if (!running.has(context)) return standIns.get(context) ?? context;
  return ensure(standIns, context, () => {
    const original = originalByLoader(context);
    if (original === undefined || claimed.has(original)) return context;
    claimed.add(original);
    return original;
  });
}

/** After an error, GraphQL answers without waiting for the other fields, whose loads go on. */
export function noteErrors(copy: object): void {
  if (isAsked) left.add(copy).add(originalByLoader(copy) ?? copy);
}

/** Whether this context's operation has been answered while some of its fields may still run. */
export function hasBeenLeft(context: unknown): boolean {
  return isObject(context) && left.has(context) && copiesOf(context).length === 0;
}

function linkOf(context: object): object | undefined {
  const link = links.get(context);
  const linked = having(link);
  // A context that is used again has other operations by now, or in another batch.
  const own = storage.getStore()?.operation;
  if (linked.length > 0 && (own === undefined || linked.includes(own))) return link;
  if (own?.unshared?.has(context)) return own.batch;

  const properties = entriesOf(context);
  const common = properties.map(([, value]) => value).filter((value) => having(value).length > 0);
  // workerd cannot tell whose code runs. It has no writer either, so a wrong match costs only a hit.
  const candidates = ON_WORKERD ? common.flatMap(having) : [own];
  const found =
    common.find((value) => holds(value, context)) ??
    candidates.findLast(
      (each) => each && sharesObject(each, properties) && agrees(each, properties),
    )?.batch;
  if (found !== undefined) {
    links.set(context, found as object);
    return found as object;
  }
  if (own === undefined || !agrees(own, properties)) return link;
  own.unshared = (own.unshared ?? new WeakSet()).add(context);
  return own.batch;
}

function having(value: unknown): readonly ServerOperation[] {
  return byCommonObject.get(value as object) ?? NONE;
}

/** A property that either lacked may have been filled in since, by a plugin or on first use. */
function agrees({ initial }: ServerOperation, properties: Entries): boolean {
  return properties.every(
    ([name, value]) => !initial.has(name) || Object.is(initial.get(name), value),
  );
}

function sharesObject({ initial }: ServerOperation, properties: Entries): boolean {
  return properties.some(([name, value]) => isObject(value) && initial.get(name) === value);
}
