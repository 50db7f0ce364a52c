import type { GraphQLResolveInfo } from 'graphql';
import { abortable } from '../common/abortable.js';
import { ensure, isObject } from '../common/objects.js';
import { PerTick } from '../common/per-tick.js';
import type { Key } from '../keys/key.js';
import { endOf, isPending, outcomeOf } from '../load/flight.js';
import type { View } from '../load/view.js';

/*
 * Once a field has given a promise, the later hits of its execution are promises too, and resolve
 * with their key's misses. What is read next for all of them is then one batch.
 *
 * It is needed for another reason. When a non-null item of a list fails synchronously, graphql 16
 * abandons the promises of the items before it, and one of those that then rejects ends the process.
 * Any row can fail so, by a null in a non-null field. A list is walked without a pause, so the end
 * of the tick is soon enough to forget.
 */

/** An executor other than graphql-js, or a wrapper, may hand on only some of `info`. */
export type Info = Partial<GraphQLResolveInfo> | undefined;

/** The misses of one key in one execution's tick. */
class KeyMisses {
  private readonly ends: Promise<unknown>[] = [];
  private next: Promise<unknown> | undefined = undefined;

  add(end: Promise<unknown>): void {
    if (end !== this.ends.at(-1)) this.ends.push(end);
  }

  /** Resolves once they have ended, with those of the later fields, which have a job's time to read. */
  settled(): Promise<unknown> {
    this.next ??= Promise.resolve().then(() => {
      const all = Promise.all(this.ends.splice(0));
      this.ends.push(all);
      this.next = undefined;
      return all;
    });
    return this.next;
  }
}

/** The executions that have been given a promise in this tick. */
const waiting = new PerTick(() => new Map<unknown, Map<Key, KeyMisses>>());

const eventsByRoot = new WeakMap<object, object>();
const newEvents = new PerTick(() => new Map<unknown, object>());

/**
 * What stands for a directive's request, if its context cannot: there is none, or it serves all events
 * of a subscription.
 */
export function ownerOf(context: unknown, info: Info): object | undefined {
  if (info?.operation?.operation === 'subscription') return eventOf(info);
  return isObject(context) ? undefined : info?.variableValues;
}

/**
 * Some executors give all events the same variables, and a compiled query gives each field a path of
 * its own. So an event is known by the root of its paths, and a tick's new roots are one event's.
 */
function eventOf({ path, variableValues }: NonNullable<Info>): object {
  let root = path;
  while (root?.prev !== undefined) root = root.prev;
  const ofThisTick = (): object => ensure(newEvents.ensure(), variableValues, () => ({}));
  return root === undefined ? ofThisTick() : ensure(eventsByRoot, root, ofThisTick);
}

/** Gives a reading's answer: at once if it is a hit, and its execution has yet to miss. */
export function inStep(reading: unknown, view: View, info: Info): unknown {
  const isCalm = !isPending(reading) && !waiting.value?.has(executionOf(view.context, info));
  return isCalm ? reading : hold(reading, view, info);
}

function hold(reading: unknown, view: View, info: Info): Promise<unknown> {
  const misses = ensure(keysOf(view.context, info), view.key, () => new KeyMisses());
  const items = [reading];
  if (isPending(reading)) misses.add(endOf(items, 0));
  const held = misses.settled().then(() => outcomeOf(items[0]));
  return abortable(held, view.signal);
}

/** For a promise that is no load: a failure, which later hits must not overtake either. */
export function notePromise(context: unknown, info: Info): void {
  keysOf(context, info);
}

function keysOf(context: unknown, info: Info): Map<Key, KeyMisses> {
  return ensure(waiting.ensure(), executionOf(context, info), () => new Map());
}

/** Executions may share a context, or have none, but each has its own variables. */
function executionOf(context: unknown, info: Info): unknown {
  return info?.variableValues ?? context;
}
