import {
  type GraphQLNamedType,
  type GraphQLOutputType,
  getNamedType,
  isAbstractType,
  isCompositeType,
  isInterfaceType,
  isObjectType,
} from 'graphql';
import type { Key } from '../../keys/key.js';
import type { Holding } from '../schema/arguments.js';
import { mistake } from '../schema/problems.js';
import { type Declared, listDepth, objectTypesOf, type Site } from '../schema/site.js';

/* Whether a field's type can hold what a read gives. */

/** The name of the cached type that the field returns, or has as a connection's nodes. */
export function shownType({ field, types, coordinate }: Site): string {
  const returned = getNamedType(field.type);
  const nodes = rowTypes(returned);
  const shown = [returned, ...nodes].find(({ name }) => types.has(name));
  if (shown !== undefined) return shown.name;

  const [rows = returned] = nodes;
  let fix = 'For an aggregate, name its cached type with type, and the aggregate with by.';
  if (isAbstractType(rows)) {
    fix =
      'Write a resolver that picks the type, and reads its loader. ' +
      'If it is always the same one, name it with type.';
  } else if (isObjectType(rows)) {
    fix = `Give ${rows} a @cacheKey.${rows === returned ? ` ${fix}` : ''}`;
  }
  const fault = rows === returned ? 'which is' : `whose nodes, of type ${rows}, are`;
  throw mistake(coordinate, `@cacheLoad cannot serve ${returned}, ${fault} not cached. ${fix}`);
}

/** Checks the field's type, lists aside, against the kind of answer that the key gives. */
export function checkAnswerType(site: Site, type: Declared, key: Key): void {
  const returned = getNamedType(site.field.type);
  const fix = MISFITS[key.kind](site, returned, type);
  if (fix === undefined) return;
  const gives = {
    entity: 'one row',
    list: 'a list of rows',
    aggregate: 'an aggregate',
    connection: 'a connection',
  };
  throw mistake(
    site.coordinate,
    `${key.label} gives ${gives[key.kind]}, but the field returns ${returned}${fix}`,
  );
}

/**
 * Checks the lists around the field's type, and says how many key values the field reads. An
 * aggregate may be a list itself, so for one it can stay open until there is a value to look at.
 */
export function checkListDepth(
  { field, coordinate }: Site,
  type: Declared,
  key: Key,
  holding: Holding,
  inList: boolean,
): Holding {
  const depthOfOne = key.kind === 'list' ? 1 : 0;
  const extraDepth = listDepth(field.type) - depthOfOne;
  const many = holding === 'either' ? extraDepth > 0 : holding === 'many';
  const several = many || inList;
  if (key.kind === 'aggregate' && extraDepth >= Number(several)) return many ? holding : 'one';
  if (extraDepth === Number(several)) return many ? 'many' : 'one';

  const depth = depthOfOne + Number(several);
  const kind = key.isSummary ? key.kind : `${key.unique ? '' : 'non-'}unique key`;
  const item = key.isSummary ? getNamedType(field.type) : type.name;
  throw mistake(
    coordinate,
    `${several ? 'a list of values' : 'one value'} of the ${kind} ${key.label} gives ` +
      `${'['.repeat(depth)}${item}${']'.repeat(depth)}, but the field returns ${field.type}. ` +
      "Change the field's type, or name another key with by.",
  );
}

/** The end of the sentence that says why the type will not do, and the fix. Undefined if it will. */
type Misfit = (site: Site, returned: GraphQLNamedType, type: Declared) => string | undefined;

const rowsMisfit: Misfit = (site, returned, type) => {
  if (holdsRows(site, returned, type)) return undefined;
  const [other] = cachedIn(site, returned);
  if (other !== undefined) return `, which holds no ${type.name}. Make type "${other}".`;
  return `. ${pointTo(type, rowTypes(returned).length > 0 ? 'connection' : 'aggregate')}`;
};

const aggregateMisfit: Misfit = (site, returned, type) => {
  const nodes = nodeTypes(returned);
  const [cached] = [returned, ...nodes].flatMap((each) => cachedIn(site, each));
  if (cached === undefined) return undefined;
  return (
    `, which holds rows of the cached type ${cached}. ` +
    (nodes.length > 0
      ? pointTo(type, 'connection')
      : 'Read those by a key, or let the aggregate give their ids to a field with @cacheLoad(from:).')
  );
};

const connectionMisfit: Misfit = (site, returned, type) => {
  const nodes = rowTypes(returned);
  if (nodes.length === 0) {
    return `, which has no nodes. Return a type with edges { node } or nodes, or whose edges are the rows, or read a list by a key.`;
  }
  const odd = nodes.find((node) => !holdsRows(site, node, type));
  return odd && `, whose nodes are of type ${odd}. Return a connection of ${type.name}.`;
};

const MISFITS: Record<Key['kind'], Misfit> = {
  entity: rowsMisfit,
  list: rowsMisfit,
  aggregate: aggregateMisfit,
  connection: connectionMisfit,
};

function pointTo({ name, keys }: Declared, kind: 'aggregate' | 'connection'): string {
  const names = keys.readable.filter((key) => key.kind === kind).map((key) => key.name);
  return names.length > 0
    ? `Name one of the ${kind}s of ${name} with by: ${names.join(', ')}.`
    : `Declare the ${kind} in types.${name}.${kind}s, and name it with by.`;
}

function holdsRows(site: Site, holder: GraphQLNamedType, { name }: Declared): boolean {
  return cachedIn(site, holder).includes(name);
}

/** The cached types that a value of this type may be of. */
function cachedIn({ schema, types }: Site, holder: GraphQLNamedType): string[] {
  return objectTypesOf(schema, holder)
    .map(({ name }) => name)
    .filter((name) => types.has(name));
}

/** The types at `edges[].node` and `nodes[]`, which only a connection has. */
function nodeTypes(type: GraphQLNamedType): GraphQLNamedType[] {
  const node = fieldType(itemType(type, 'edges'), 'node');
  return [node && getNamedType(node), itemType(type, 'nodes')].filter((each) => each !== undefined);
}

/** The types of a connection's rows. Edges that have no node are the rows themselves. */
function rowTypes(connection: GraphQLNamedType): GraphQLNamedType[] {
  const edge = itemType(connection, 'edges');
  const isRow = isCompositeType(edge) && fieldType(edge, 'node') === undefined;
  return isRow ? [edge, ...nodeTypes(connection)] : nodeTypes(connection);
}

function itemType(type: GraphQLNamedType, name: string): GraphQLNamedType | undefined {
  const list = fieldType(type, name);
  return list && listDepth(list) === 1 ? getNamedType(list) : undefined;
}

function fieldType(
  type: GraphQLNamedType | undefined,
  name: string,
): GraphQLOutputType | undefined {
  return isObjectType(type) || isInterfaceType(type) ? type.getFields()[name]?.type : undefined;
}
