import { inspect, isDeepStrictEqual } from 'node:util';

/** Throws unless the two are equal as JSON data: a fast wrong answer is no result. */
export function checkEqual(what: string, actual: unknown, expected: unknown): void {
  if (isDeepStrictEqual(asData(actual), asData(expected))) return;
  throw new Error(`Wrong result for ${what}: expected ${show(expected)}, but got ${show(actual)}.`);
}

/** graphql-js answers with objects that have no prototype. */
function asData(value: unknown): unknown {
  return JSON.parse(JSON.stringify([value]));
}

function show(value: unknown): string {
  return inspect(value, { depth: 6, maxArrayLength: 10, breakLength: Number.POSITIVE_INFINITY });
}
