import { defaultFieldResolver, type GraphQLNamedType, getNamedType } from 'graphql';
import { checkKeyArguments, type Holding } from '../schema/arguments.js';
import { type Directives, hasDirective } from '../schema/directives.js';
import { type KeyInput, type KeyWay, keyInput, listPath } from '../schema/key-ways.js';
import { mistake } from '../schema/problems.js';
import {
  checkTypeName,
  type Declared,
  type Field,
  keyNamed,
  objectTypesOf,
  type Site,
  soundType,
} from '../schema/site.js';
import { planPath, type ResultPath } from './path.js';

export interface ArgumentWay extends KeyWay {
  readonly holding: Holding;
}

/** Invalidates by the key values in the mutation's arguments, or by a key that has no fields. */
export interface ArgumentPlan {
  readonly type: string;
  readonly ways: readonly ArgumentWay[];
  /** The input whose fields the client picks from. Without one, there is one way. */
  readonly input: KeyInput | undefined;
}

/** Invalidates the rows in the mutation's result. */
export interface ResultPlan extends ResultPath {
  readonly insert: boolean;
}

export type InvalidatePlan = ArgumentPlan | ResultPlan;

type Use = Directives['cacheInvalidate'];

/** Throws the field's mistake. Gives undefined if the mistake is in the type that it names. */
export function planInvalidate(site: Site, use: Use): InvalidatePlan | undefined {
  checkTypeName(site, 'cacheInvalidate', use.type);
  if (use.arg !== undefined || use.by !== undefined) return planByArgument(site, use);
  return { ...planPath(site, use.path, use.type), insert: use.insert ?? false };
}

export function typesOf(plan: InvalidatePlan): readonly string[] {
  return 'ways' in plan ? [plan.type] : plan.types;
}

/**
 * The plans for the rows in a result, or in a payload's properties, whose types have no feed and
 * whose rows no directive names. A field that only leads to `groups` gets an empty list, since their
 * fields need its reports.
 */
export function planUndeclared(
  site: Site,
  declared: readonly InvalidatePlan[],
  { undeclared: groups, queried }: Record<'undeclared' | 'queried', ReadonlySet<GraphQLNamedType>>,
): ResultPlan[] | undefined {
  const members = objectTypesOf(site.schema, getNamedType(site.field.type));
  const named = declared.filter(namesRows).flatMap(typesOf);
  const types = new Map(
    [...site.types].filter(([name, type]) => !(type?.isFed || named.includes(name))),
  );
  const leadsTo = ({ type }: Field, isEnd: (next: GraphQLNamedType) => boolean): boolean =>
    objectTypesOf(site.schema, getNamedType(type)).some(isEnd);
  const givesRows = (field: Field): boolean => leadsTo(field, ({ name }) => types.has(name));
  const below = members
    .filter((member) => groups.has(member))
    .flatMap((member) => Object.values(member.getFields()));
  const taken = declared.flatMap((plan) => ('trail' in plan ? plan.path.split('.', 1) : []));
  // A cached type is no payload, though no query reaches it.
  const properties = members
    .filter((member) => !queried.has(member) && !site.types.has(member.name))
    .flatMap((member) => Object.values(member.getFields()))
    .filter((field) => isProperty(field) && givesRows(field) && !taken.includes(field.name));
  const paths = [
    ...(givesRows(site.field) ? [undefined] : []),
    ...new Set(properties.map(({ name }) => name)),
  ];
  const plans = paths.map((path) => ({
    ...planPath({ ...site, types }, path),
    insert: false,
    isOptional: true,
  }));
  const leadsOn = below.some(
    (field) => givesRows(field) || leadsTo(field, (next) => groups.has(next)),
  );
  return plans.length > 0 || (leadsOn && types.size > 0) ? plans : undefined;
}

/** A group's value, or the name of an aggregate, does not say which row was written. */
export function namesRows(plan: InvalidatePlan): boolean {
  return 'trail' in plan || plan.ways.some(({ key }) => key.unique);
}

function isProperty(field: Field): boolean {
  const { resolve = defaultFieldResolver, args } = field;
  return resolve === defaultFieldResolver && args.length === 0 && !hasDirective(field, 'cacheLoad');
}

function planByArgument(site: Site, use: Use): ArgumentPlan | undefined {
  const { types, field, coordinate } = site;
  const given = use.arg === undefined ? 'by' : 'arg';
  if (use.path !== undefined) {
    throw mistake(coordinate, `@cacheInvalidate has both ${given} and path. Use it once for each.`);
  }
  if (use.insert) {
    throw mistake(
      coordinate,
      `@cacheInvalidate has both ${given} and insert, which is about the rows in the result. ` +
        `Return the new row and remove ${given}, or remove insert.`,
    );
  }
  const name = use.type ?? getNamedType(field.type).name;
  if (!types.has(name)) {
    throw mistake(
      coordinate,
      `@cacheInvalidate cannot tell which type ${given} names, since ${name} is not cached. Add type.`,
    );
  }
  const type = soundType(site, name, use.by);
  if (type === undefined) return undefined;
  const input = keyInput(site, type, use);
  const ways = (input?.ways ?? [namedWay(site, type, use)]).map((way) => ({
    ...way,
    holding: way.key.whole ? 'one' : checkKeyArguments(site, way.key, way.paths, listPath(input)),
  }));
  return { type: name, ways, input };
}

function namedWay(site: Site, type: Declared, { by, arg }: Use): KeyWay {
  const key = keyNamed(site, type, by);
  if (key.whole === (arg === undefined)) return { key, paths: arg ?? [] };
  throw mistake(
    site.coordinate,
    key.whole
      ? `${key.label} is about all rows, so it takes no key value. Remove arg.`
      : '@cacheInvalidate has by but no arg. Add arg, or remove by.',
  );
}
