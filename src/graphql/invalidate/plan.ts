import {
  type GraphQLNamedType,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isLeafType,
  isObjectType,
} from 'graphql';
import { nearest, show, suggest } from '../../common/options.js';
import { checkKeyArguments, type Holding } from '../schema/arguments.js';
import { type Directives, hasDirective } from '../schema/directives.js';
import { mistake } from '../schema/problems.js';
import { type Field, keyNamed, type Site } from '../schema/site.js';

/** Invalidates by the key values in the mutation's arguments. */
export interface ArgumentPlan {
  readonly type: string;
  readonly by: string;
  readonly paths: readonly string[];
  readonly holding: Holding;
}

/** Invalidates the rows in the mutation's result. */
export interface ResultPlan {
  /** The cached types that a row may be of. */
  readonly types: readonly string[];
  readonly steps: readonly string[];
  /** The interface or union that says which type a row is of, if there is one. */
  readonly abstract: string | undefined;
  /** Why the path may be no property of the result, and the fix. Undefined if it surely is. */
  readonly doubt: string | undefined;
}

export type InvalidatePlan = ArgumentPlan | ResultPlan;

type Use = Directives['cacheInvalidate'];

/** Throws the field's mistake. Gives undefined if the mistake is in the type that it names. */
export function planInvalidate(site: Site, use: Use): InvalidatePlan | undefined {
  const { types, coordinate } = site;
  if (use.type !== undefined && !types.has(use.type)) {
    const fix = types.size > 0 ? suggest(use.type, [...types.keys()]) : 'Give it a @cacheKey.';
    throw mistake(coordinate, `@cacheInvalidate names ${show(use.type)}, no cached type. ${fix}`);
  }
  return use.arg === undefined ? planByResult(site, use) : planByArgument(site, use, use.arg);
}

/** The mutation type, and the types that only it leads to: those that group mutations. */
export function mutationTypes(schema: GraphQLSchema): ReadonlySet<GraphQLNamedType> {
  const root = schema.getMutationType();
  const read = reachable(schema, [schema.getQueryType(), schema.getSubscriptionType()]);
  return new Set([...reachable(schema, [root])].filter((type) => type === root || !read.has(type)));
}

function planByArgument(site: Site, use: Use, paths: string[]): ArgumentPlan | undefined {
  const { types, field, coordinate } = site;
  if (use.path !== undefined) {
    throw mistake(coordinate, '@cacheInvalidate has both arg and path. Use it once for each.');
  }
  const name = use.type ?? getNamedType(field.type).name;
  if (!types.has(name)) {
    throw mistake(
      coordinate,
      `@cacheInvalidate cannot tell which type arg names, since ${name} is not cached. Add type.`,
    );
  }
  const type = types.get(name);
  if (type === undefined) return undefined;
  const key = keyNamed(site, type, use.by);
  return { type: name, by: key.name, paths, holding: checkKeyArguments(site, key, paths) };
}

function planByResult(site: Site, use: Use): ResultPlan {
  const { schema, types, coordinate } = site;
  if (use.by !== undefined) {
    throw mistake(coordinate, '@cacheInvalidate has by but no arg. Add arg, or remove by.');
  }
  const steps = use.path?.split('.') ?? [];
  const { found, doubt } = follow(site, steps, use.type !== undefined);
  const cached = (found ? objectTypesOf(schema, found) : [])
    .map(({ name }) => name)
    .filter((name) => types.has(name) && name === (use.type ?? name));
  if (cached.length > 0) {
    return {
      types: cached,
      steps,
      abstract: isAbstractType(found) ? found.name : undefined,
      doubt,
    };
  }
  if (use.type !== undefined && (found === undefined || holdsKeyOf(site, found, use.type))) {
    return { types: [use.type], steps, abstract: undefined, doubt };
  }
  throw mistake(
    coordinate,
    `@cacheInvalidate finds ${found} ${use.path ? `at "${use.path}"` : 'as the result'}, which is ` +
      `no row of ${use.type ?? 'a cached type'}. Say where the row is with path, or name the ` +
      'entity with type and arg.',
  );
}

/** Whether another object type can stand for a row, as `DeletedUser { id }` does for a `User`. */
function holdsKeyOf({ types }: Site, found: GraphQLNamedType, name: string): boolean {
  if (!isObjectType(found) || types.has(found.name)) return false;
  const fields = found.getFields();
  const has = (path: string): boolean => (path.split('.')[0] as string) in fields;
  const keys = types.get(name)?.keys.unique;
  return (
    keys?.some((key) => has(key.name) || (key.fields.length > 0 && key.fields.every(has))) ?? true
  );
}

/** Finds no type if the path leaves the schema, which it may where the directive names the type. */
function follow(
  site: Site,
  steps: string[],
  mayLeave: boolean,
): { found: GraphQLNamedType | undefined; doubt: string | undefined } {
  const { schema, coordinate } = site;
  let type: GraphQLNamedType = getNamedType(site.field.type);
  let doubt: string | undefined;
  for (const step of steps) {
    const fields: Field[] = fieldsOf(schema, type);
    const field = fields.find(({ name }) => name === step);
    if (field === undefined) {
      const names = fields.map(({ name }) => name);
      // A path that is not in the schema cannot be checked, so one that looks like a slip is one.
      if (mayLeave && nearest(step, names) === undefined) {
        const offSchema = "The path is not in the schema: check it against the resolver's result.";
        return { found: undefined, doubt: doubt ?? offSchema };
      }
      const fix = isLeafType(type) ? 'Remove path.' : suggest(step, names);
      throw mistake(coordinate, `path names ${show(step)}, no field of ${type}. ${fix}`);
    }
    if (hasDirective(field, 'cacheLoad')) {
      throw mistake(
        coordinate,
        `path names ${type}.${step}, which @cacheLoad fills in later, so the resolver's result ` +
          'has no row there. Name the entity with type and arg.',
      );
    }
    if (field.resolve !== undefined) {
      doubt ??=
        `It does not run the resolver of ${type}.${step}. ` +
        'If that gives the row, name the entity with type and arg.';
    }
    type = getNamedType(field.type);
  }
  return { found: type, doubt };
}

function objectTypesOf(schema: GraphQLSchema, type: GraphQLNamedType) {
  if (isAbstractType(type)) return schema.getPossibleTypes(type);
  return isObjectType(type) ? [type] : [];
}

function fieldsOf(schema: GraphQLSchema, type: GraphQLNamedType): Field[] {
  return objectTypesOf(schema, type).flatMap((object) => Object.values(object.getFields()));
}

function reachable(
  schema: GraphQLSchema,
  roots: readonly (GraphQLNamedType | null | undefined)[],
): Set<GraphQLNamedType> {
  const reached = new Set(roots.flatMap((root) => root ?? []));
  // A Set's iterator also visits what is added on the way.
  for (const type of reached) {
    for (const object of objectTypesOf(schema, type)) reached.add(object);
    if (!isObjectType(type)) continue;
    for (const field of Object.values(type.getFields())) reached.add(getNamedType(field.type));
  }
  return reached;
}
