import { batchCalls } from '../../load/nested-reads.js';
import { NO_OUTPUT, type Output } from '../observe/output.js';
import type { Method } from './patch.js';
import { type Described, outputOf } from './pg-output.js';

/** By load, its last description of rows. PGlite's own results leave out where the columns are from. */
const descriptions = new WeakMap<object, Described>();

/** Goes around the method through which PGlite has all of the server's messages. */
export function keepDescription(db: object, original: Method, args: unknown[]): unknown {
  const load = batchCalls.current?.observation;
  const result = original.apply(db, args) as Promise<readonly (Described & { name: string })[]>;
  if (load === undefined) return result;
  return result.then((messages) => {
    const found = messages.findLast(({ name }) => name === 'rowDescription');
    if (found !== undefined) descriptions.set(load, found);
    return messages;
  });
}

/** For the statement that has just ended. As on pg, several in one text show nothing. */
export function describedOutput(load: object | undefined, result: unknown): Output {
  const described = load && descriptions.get(load)?.fields;
  if (described === undefined) return NO_OUTPUT;
  const only = Array.isArray(result) && result.length === 1 ? result[0] : result;
  const { fields, rows = [] } = (only ?? {}) as Described;
  const isItsOwn =
    fields?.length === described.length &&
    fields.every(({ name }, at) => name === described[at]?.name);
  return isItsOwn ? outputOf({ fields: described, rows }) : NO_OUTPUT;
}
