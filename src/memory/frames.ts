import type { Key } from '../keys/key.js';

/*
 * A summary is kept as a frame and some rows. An aggregate is all frame. A connection's frame is
 * the connection with a row's position in place of each node, so that the rows can be the shared
 * instances, and can be replaced or stored in a tier like any others. An edge with no `node` is
 * itself the row.
 */

interface Connection {
  readonly edges?: readonly unknown[] | null;
  readonly nodes?: readonly unknown[] | null;
}

/** A frozen copy of a connection, with `replace` applied to each node that is not null. */
export function mapNodes(connection: unknown, replace: (node: unknown) => unknown): unknown {
  if (connection === null || connection === undefined) return connection;
  const map = (node: unknown): unknown =>
    node === null || node === undefined ? node : replace(node);
  const { edges, nodes } = connection as Connection;
  const replaced: Record<string, unknown> = {};
  if (edges) {
    replaced.edges = Object.freeze(
      edges.map((edge) => (hasNode(edge) ? frozenWith(edge, { node: map(edge.node) }) : map(edge))),
    );
  }
  if (nodes) replaced.nodes = Object.freeze(nodes.map(map));
  return frozenWith(connection, replaced);
}

export function hasNode(edge: unknown): edge is { readonly node: unknown } {
  return typeof edge === 'object' && edge !== null && 'node' in edge;
}

/** Whether a frame has rows' positions as its edges. */
export function hasRowsAsEdges(frame: unknown): boolean {
  const edges = (frame as Connection | null | undefined)?.edges;
  return Array.isArray(edges) && edges.some((edge) => typeof edge === 'number');
}

/** It keeps getters, by which each reader has its own copy of a cursor's bytes. */
function frozenWith(owner: object, replaced: object): object {
  const copy = { ...owner, ...replaced };
  for (const name of Reflect.ownKeys(copy)) {
    const descriptor = Object.hasOwn(replaced, name)
      ? undefined
      : Object.getOwnPropertyDescriptor(owner, name);
    if (descriptor?.get) Object.defineProperty(copy, name, descriptor);
  }
  return Object.freeze(copy);
}

/** What readers get for a frame and its rows. */
export function fill(key: Key, frame: unknown, rows: readonly object[]): unknown {
  return key.kind === 'connection' ? mapNodes(frame, (at) => rows[at as number]) : frame;
}

/** The rows in what a read has given. */
export function rowsIn(key: Key, answer: unknown): object[] {
  if (!answer || key.kind === 'aggregate') return [];
  if (key.kind !== 'connection') return [answer].flat();
  const rows: object[] = [];
  mapNodes(answer, (node) => rows.push(node as object));
  return rows;
}
