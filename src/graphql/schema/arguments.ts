import {
  type GraphQLInputType,
  getNamedType,
  isInputObjectType,
  isScalarType,
  isSpecifiedScalarType,
} from 'graphql';
import { show, suggest } from '../../common/options.js';
import type { Key } from '../../keys/key.js';
import { mistake } from './problems.js';
import { listDepth, type Site } from './site.js';

/** What arguments hold: one key value, a list of them, or (a custom scalar) possibly either. */
export type Holding = 'one' | 'many' | 'either';

/** Checks that the arguments at `paths` can hold values of the key, and says how many. */
export function checkKeyArguments(site: Site, key: Key, paths: readonly string[]): Holding {
  const types = paths.map((path) => argumentType(site, path));
  checkPartCount(site, key, 'arg', paths);
  const refuse = (position: number, fix: string): Error =>
    mistake(
      site.coordinate,
      `the argument ${paths[position]}: ${types[position]} cannot hold a value of ${key.label}. ${fix}`,
    );

  if (paths.length > 1) {
    const odd = types.findIndex((type) => listDepth(type) > 0 || isInputObject(type));
    if (odd >= 0) throw refuse(odd, 'Each part of a composite key is one scalar.');
    return 'one';
  }
  const type = types[0] as GraphQLInputType;
  const named = getNamedType(type);
  const opaque = isScalarType(named) && !isSpecifiedScalarType(named);
  if (listDepth(type) > 1) throw refuse(0, 'Make it one value, or a flat list of them.');
  if (key.parse === undefined && !opaque) {
    const given = isInputObjectType(named) ? Object.keys(named.getFields()) : [];
    const wanted = key.composite ? key.fields.map((field) => field.split('.')[0] as string) : [];
    if (!sameMembers(given, wanted)) {
      throw refuse(
        0,
        key.composite
          ? `Give it exactly the fields ${wanted.join(', ')}, or list one path per part in arg.`
          : `Name one of its fields, as in arg: "${paths[0]}.${given[0]}".`,
      );
    }
  }
  if (listDepth(type) === 1) return 'many';
  return opaque ? 'either' : 'one';
}

/** One path holds a whole key value; several hold a composite's parts. */
export function checkPartCount(
  { coordinate }: Site,
  key: Key,
  option: 'from' | 'arg',
  paths: readonly string[],
): void {
  if (paths.length === 1 || paths.length === key.fields.length) return;
  throw mistake(
    coordinate,
    `${option} has ${paths.length} paths, but ${key.label} ` +
      (key.composite
        ? `has the parts ${key.fields.join(', ')}. Give one path for each, in that order.`
        : 'is not composite. Give one path, or name a composite key with by.'),
  );
}

export function sameMembers(some: readonly string[], others: readonly string[]): boolean {
  return some.every((one) => others.includes(one)) && others.every((one) => some.includes(one));
}

/** The type of the argument, or of the input field, at a dotted path. */
export function argumentType({ coordinate, field }: Site, path: string): GraphQLInputType {
  let owner = 'the field';
  let members: readonly { name: string; type: GraphQLInputType }[] = field.args;
  let type: GraphQLInputType | undefined;
  for (const step of path.split('.')) {
    if (type !== undefined && listDepth(type) > 0) {
      throw mistake(
        coordinate,
        `the path "${path}" goes through the list ${type}. Name an argument that lists key values.`,
      );
    }
    const names = members.map((member) => member.name);
    const missing = `${owner} has no ${type ? 'field' : 'argument'} ${show(step)}.`;
    type = members.find((member) => member.name === step)?.type;
    if (type === undefined) {
      const fix = names.length > 0 ? suggest(step, names) : 'Add it, or take it off the directive.';
      throw mistake(coordinate, `${missing} ${fix}`);
    }
    const named = getNamedType(type);
    owner = named.name;
    members = isInputObjectType(named) ? Object.values(named.getFields()) : [];
  }
  return type as GraphQLInputType;
}

function isInputObject(type: GraphQLInputType): boolean {
  return isInputObjectType(getNamedType(type));
}
