import { GraphQLError } from 'graphql';
import { KeyloaderError, toError } from '../common/errors.js';
import { isPlainObject, pathReader } from '../common/objects.js';
import { checkTextSize } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import type { KeyValue } from '../keys/types.js';

export type Decoder = (value: unknown) => unknown;

export function isAbsent(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** `cause` is not made the `originalError`, for which GraphQL Yoga would mask the message. */
export function badUserInput(message: string, cause?: unknown): GraphQLError {
  // The constructor takes no options object in the first releases of graphql 16.
  return Object.assign(new GraphQLError(message), {
    cause,
    extensions: { code: 'BAD_USER_INPUT' },
  });
}

/** For what a client sent: the cache's refusal of it is bad input, and no fault of the server. */
export function blameClient(error: unknown): unknown {
  const refused = error instanceof KeyloaderError && ['BAD_KEY', 'LIMIT'].includes(error.code);
  return refused ? badUserInput(error.message, error) : error;
}

/** Reads one path's value, or a composite's parts. A composite that lacks a part has no value. */
export function valueReader(paths: readonly string[]): (holder: unknown) => unknown {
  const readers = paths.map(pathReader);
  if (readers.length === 1) return readers[0] as (holder: unknown) => unknown;
  return (holder) => {
    const parts = readers.map((read) => read(holder));
    if (parts.includes(undefined)) return undefined;
    return parts.includes(null) ? null : parts;
  };
}

/** Makes a composite an array, so that a batch function gets one shape from all directives. */
export function rowDecoder(key: Key): Decoder | undefined {
  if (!key.composite) return undefined;
  return (value) => (isPlainObject(value) ? key.partsOf(value) : value);
}

/** As `rowDecoder`, after the key's `parse`. Undefined if values need no work. */
export function clientDecoder(key: Key): Decoder | undefined {
  const { parse, label } = key;
  const shape = rowDecoder(key);
  if (parse === undefined) return shape;
  return (sent) => {
    for (const part of [sent].flat()) if (typeof part === 'string') checkTextSize(label, part);
    let value: unknown;
    try {
      value = parse(sent as KeyValue);
    } catch (error) {
      if (error instanceof GraphQLError) throw error;
      throw badUserInput(`${label}: parse refused the value: ${toError(error).message}`, error);
    }
    if (isAbsent(value)) throw badUserInput(`${label}: parse refused the value.`);
    return shape === undefined ? value : shape(value);
  };
}
