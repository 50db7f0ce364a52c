import type { GraphQLResolveInfo } from 'graphql';
import { abortable } from '../common/abortable.js';
import { ensure } from '../common/objects.js';
import { ignore } from '../common/promises.js';
import { afterTick } from '../common/time.js';
import type { Key } from '../keys/key.js';
import { type Items, isPending, together } from '../load/flight.js';
import type { View } from '../load/view.js';

/*
 * When a non-null item of a list fails synchronously, graphql 16 abandons the promises of the items
 * before it, and one of those that then rejects ends the process. Any row can fail so, by a null in
 * a non-null field. So once a field has given a promise, the request's later hits are promises too.
 * A list is walked without a pause, so the end of the tick is soon enough to forget.
 */

/** An executor other than graphql-js, or a wrapper, may hand on only some of `info`. */
export type Info = Partial<GraphQLResolveInfo> | undefined;

/** The misses of one key in one request's tick. */
class Misses {
  private readonly all: Promise<unknown>[] = [];
  private waited: Promise<unknown> | undefined = undefined;

  add(miss: Promise<unknown>): void {
    this.all.push(miss);
  }

  /** Resolves once those so far have ended, however they do. Most are never asked. */
  settled(): Promise<unknown> | undefined {
    if (this.all.length > 0) this.waited = Promise.allSettled([this.waited, ...this.all.splice(0)]);
    return this.waited;
  }
}

/** The requests that have been given a promise in this tick. Undefined while there is none. */
let waiting: Map<unknown, Map<Key, Misses>> | undefined;

/** Gives a read's answer. A hit that follows a miss is held, for that key's misses if it has any. */
export function inStep<T>(answer: T | Promise<T>, view: View, info: Info): T | Promise<T> {
  if (answer instanceof Promise) {
    ensure(join(view.context, info), view.key, noMisses).add(answer);
    return answer;
  }
  if (waiting === undefined) return answer;
  const misses = waiting.get(requestOf(view.context, info));
  return misses === undefined ? answer : hold(answer, misses, view);
}

/** As `inStep`, for a list's readings, which go `together`. Any hit among them makes it wait as a hit. */
export function allInStep(readings: unknown[], view: View, info: Info): Items {
  const earlier = waiting?.get(requestOf(view.context, info));
  const answers = together(readings);
  const given = inStep(answers, view, info);
  const isMixed = answers instanceof Promise && !readings.every(isPending);
  return earlier !== undefined && isMixed ? hold(answers, earlier, view) : given;
}

/** Whether no request has missed in this tick, so that no hit need be held. */
export function isCalm(): boolean {
  return waiting === undefined;
}

/** As `isCalm`, for one request. */
export function isCalmFor(context: unknown, info: Info): boolean {
  return waiting === undefined || !waiting.has(requestOf(context, info));
}

/** For a promise that is no load: a failure, which later hits must not overtake either. */
export function notePromise(context: unknown, info: Info): void {
  join(context, info);
}

function hold<T>(
  hit: T | Promise<T>,
  misses: ReadonlyMap<Key, Misses>,
  { key, signal }: View,
): Promise<T> {
  // Waits two jobs: one for the later fields to read, and one for `Gatherer` to make their reads.
  const held = Promise.resolve()
    .then(ignore)
    .then(() => misses.get(key)?.settled())
    .then(() => hit);
  return signal === undefined ? held : abortable(held, signal);
}

function join(context: unknown, info: Info): Map<Key, Misses> {
  if (waiting === undefined) {
    waiting = new Map();
    afterTick(forget);
  }
  return ensure(waiting, requestOf(context, info), noKeys);
}

function noKeys(): Map<Key, Misses> {
  return new Map();
}

function noMisses(): Misses {
  return new Misses();
}

function forget(): void {
  waiting = undefined;
}

/** Requests may share a context, or have none, but each execution has its own variables. */
function requestOf(context: unknown, info: Info): unknown {
  return info?.variableValues ?? context;
}
