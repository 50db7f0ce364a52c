import { types } from 'node:util';
import { isError, KeyloaderError, kindOf } from '../common/errors.js';
import { ensure, isObject, isPlainObject } from '../common/objects.js';
import { show } from '../common/options.js';
import { isThenable } from '../common/promises.js';
import type { Key } from '../keys/key.js';
import { Name } from '../keys/names.js';
import { type ArrivingRow, Framed } from '../memory/entries.js';
import { hasNode, mapNodes } from '../memory/frames.js';
import { isInstance, isValue, unshareableIn } from '../memory/instances.js';
import { type PerRequest, withRows } from '../memory/per-request.js';
import { freezeTree } from '../memory/plain-tree.js';
import { propertiesOf } from '../memory/properties.js';
import type { MemorySettings } from '../memory/settings.js';
import { badResult } from './bad-result.js';

const SHAPE = 'Give a plain object with its rows at edges[].node, at edges[] or at nodes[].';

type RowParser = (row: unknown) => ArrivingRow;

/** Checks one value's aggregate or connection, and takes the rows out. Throws if it is unfit. */
export function parseSummary(
  { perRequest, freeze }: MemorySettings,
  key: Key,
  item: unknown,
  parse: RowParser,
): Framed {
  return perRequest
    ? copiedSummary(perRequest, key, item, parse)
    : sharedSummary(freeze, key, item, parse);
}

function sharedSummary(freeze: boolean, key: Key, item: unknown, parse: RowParser): Framed {
  // Most are plain data, for which one walk does the work of all the checks.
  const bytes = freeze && key.kind === 'aggregate' && isObject(item) ? freezeTree(item) : undefined;
  if (bytes !== undefined) return new Framed(item, [], bytes);
  const instance = freeze && key instanceof Name ? unshareableIn(item) : undefined;
  if (instance === undefined) return framed(key, item, parse);
  throw badResult(
    key,
    `gave ${kindOf(instance)}, through which a request could see another's changes or use its session. ` +
      'Give plain data, or give the cache perRequest: { toRow, fromRow }, for which docs/orms.md has recipes.',
  );
}

/** The loading request may go on to change what it has given. */
function copiedSummary(perRequest: PerRequest, key: Key, item: unknown, parse: RowParser): Framed {
  const copy = (data: unknown): unknown => perRequest.toKeep(data);
  const toRow = (row: object): object => perRequest.toRow(row);
  if (key instanceof Name) return framed(key, withRows(item, toRow, copy), parse);
  const summary = framed(key, item, parse);
  summary.frame = copy(summary.frame);
  return summary;
}

function framed(key: Key, result: unknown, parse: RowParser): Framed {
  const rows: ArrivingRow[] = [];
  if (key.kind === 'aggregate' && !isObject(result)) return new Framed(result, rows);
  const positions = new Map<unknown, number>();
  const takeRow = (node: unknown): number => {
    if (isError(node)) throw node;
    try {
      return ensure(positions, node, () => rows.push(parse(node)) - 1);
    } catch (error) {
      if (!(error instanceof KeyloaderError && isEdgeOf(result, node))) throw error;
      throw badResult(
        key,
        `gave an edge with no node, which is no row either: ${error.message}`,
        error,
      );
    }
  };
  const isConnection = key.kind === 'connection' && result !== null && result !== undefined;
  if (isConnection) checkConnection(key, result);
  const frame = isConnection ? mapNodes(result, takeRow) : result;
  checkIsData(key, frame);
  return new Framed(frame, rows);
}

function isEdgeOf(connection: unknown, item: unknown): boolean {
  return (connection as { edges?: unknown[] | null }).edges?.includes(item) ?? false;
}

function checkConnection(key: Key, connection: unknown): void {
  const unfit = (what: string): Error => badResult(key, `gave ${what}. ${SHAPE}`);
  // A copy of a class instance would lose its methods without a word.
  if (!isPlainObject(connection)) throw unfit(`${kindOf(connection)} for a connection`);
  checkProperties(key, connection);
  const { edges, nodes } = connection;
  if (edges === undefined && nodes === undefined)
    throw unfit('a connection with no nodes and no edges');
  for (const [name, list] of Object.entries({ edges, nodes })) {
    if (!Array.isArray(list ?? [])) throw unfit(`${kindOf(list)} as a connection's ${name}`);
  }
  const given = ((edges ?? []) as unknown[]).filter((edge) => edge !== null && edge !== undefined);
  const areRows = !given.some(hasNode);
  // Beside other nodes they may be a graph's edges, whose ids are not this type's.
  const rows = areRows && nodes ? new Set(nodes as unknown[]) : undefined;
  for (const edge of given) {
    if (isError(edge)) throw edge;
    if (!(areRows ? isObject(edge) : isPlainObject(edge)))
      throw unfit(`${kindOf(edge)} for an edge`);
    if (rows?.has(edge) === false) throw unfit('an edge with no node, which is none of its nodes');
    if (areRows) continue;
    if (!hasNode(edge)) throw unfit('an edge with no node, beside edges that have one');
    checkProperties(key, edge);
  }
}

/** Whatever runs later closes over the request that loaded it, and would serve all others. */
function checkIsData(key: Key, frame: unknown): void {
  // A Set's iterator also visits what is added on the way.
  const reached = new Set<object>([{ result: frame }]);
  const seen = new Set<unknown>();
  for (const owner of reached) {
    checkProperties(key, owner);
    for (const child of Object.values(owner)) {
      if (typeof child !== 'object' || child === null || seen.has(child)) continue;
      // As `getMany` gives for a count that has failed.
      if (isError(child)) throw child;
      seen.add(child);
      if (Array.isArray(child) || isPlainObject(child)) reached.add(child);
      else if (types.isMap(child) || types.isSet(child)) reached.add([...child.values()]);
      else if (key instanceof Name && isInstance(child) && !isValue(child)) reached.add(child);
      // No deeper: a value object, such as a moment, refers to its library's functions.
      else if (!ArrayBuffer.isView(child)) checkProperties(key, child);
    }
  }
}

function checkProperties(key: Key, owner: object): void {
  for (const { name, value, isAccessor } of propertiesOf(owner)) {
    if (typeof name === 'symbol') continue;
    // A Decimal has its class as a property of its own.
    if (name === 'constructor' && !isPlainObject(owner)) continue;
    if (!isAccessor && !runsLater(value)) continue;
    throw badResult(
      key,
      `gave ${isAccessor ? 'a getter' : kindOf(value)} as ${show(name)}, which all requests would share. ` +
        (key.per === key
          ? 'Give plain data, or leave this loader unshared.'
          : 'Give its value, or load a lazy count as an aggregate of its own.'),
    );
  }
}

/** A query builder is a thenable, and runs each time that it is awaited. An iterator runs only once. */
function runsLater(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  const isIterable = Symbol.iterator in value || Symbol.asyncIterator in value;
  return isThenable(value) || (isIterable && 'next' in value);
}
