import {
  type GraphQLNamedType,
  type GraphQLObjectType,
  getNamedType,
  isAbstractType,
  isLeafType,
  isObjectType,
} from 'graphql';
import { ensure } from '../../common/objects.js';
import { nearest, show, suggest } from '../../common/options.js';
import { hasDirective } from '../schema/directives.js';
import { mistake } from '../schema/problems.js';
import { listDepth, objectTypesOf, type Site } from '../schema/site.js';

/** The way from a value in a mutation's result to the rows below it. */
export type Trail = Row | Step | Fork;

/** The value is a row of this cached type. */
interface Row {
  readonly type: string;
}

interface Step {
  readonly property: string;
  readonly next: Trail;
  /** Whether a value may do without the property: it is no field of this member, but of another. */
  readonly isOptional: boolean;
  readonly isList?: boolean;
  /** The field, if `@cacheLoad` fills it in. */
  readonly loadedLater?: string;
}

/** The way depends on which member of a union or an interface the value is. */
export interface Fork {
  readonly abstract: string;
  /** Only the members that lead to a row. */
  readonly members: ReadonlyMap<string, Trail>;
}

export interface ResultPath {
  readonly path: string;
  readonly trail: Trail;
  /** The cached types that a row may be of. */
  readonly types: readonly string[];
  /** Whether there may be several rows. */
  readonly many: boolean;
  /** Whether a result may lack the path, since no directive has promised a row there. */
  readonly isOptional?: boolean;
}

/** Checks a `path` against every type that it may pass. `named` is the directive's `type`. */
export function planPath(site: Site, path: string | undefined, named?: string): ResultPath {
  const steps = path?.split('.') ?? [];
  const ends = typesAtEnd(site, steps, named !== undefined);
  const trails = new Trails(site, steps, named, ends === undefined);
  const trail = trails.from(getNamedType(site.field.type), 0);
  if (trail !== undefined && (ends?.some((end) => trails.from(end, steps.length)) ?? true)) {
    const blocked = deadEnd(trail);
    if (blocked !== undefined) throw mistake(site.coordinate, blocked);
    const many = ends === undefined || listDepth(site.field.type) > 0 || passesList(trail);
    return { path: path ?? '', trail, types: [...trails.rows.keys()], many };
  }
  throw mistake(
    site.coordinate,
    `@cacheInvalidate finds ${ends?.join(' or ')} ${path ? `at "${path}"` : 'as the result'}, ` +
      `which is no row of ${named ?? 'a cached type'}. Say where the row is with path, or name ` +
      'the entity with type and arg.',
  );
}

/** Why no row can be found, if every way to one passes a `@cacheLoad` field. */
function deadEnd(trail: Trail): string | undefined {
  if ('type' in trail) return undefined;
  if ('next' in trail) {
    return trail.loadedLater === undefined
      ? deadEnd(trail.next)
      : `path names ${trail.loadedLater}, which @cacheLoad fills in later, so the resolver's ` +
          'result has no row there. Name the entity with type and arg.';
  }
  const reasons = [...trail.members.values()].map(deadEnd);
  return reasons.includes(undefined) ? undefined : reasons[0];
}

function passesList(trail: Trail): boolean {
  if ('type' in trail) return false;
  if ('next' in trail) return trail.isList || passesList(trail.next);
  return [...trail.members.values()].some(passesList);
}

/** Undefined if the path leaves the schema, which it may where the directive names the type. */
function typesAtEnd(
  { schema, field, coordinate }: Site,
  steps: readonly string[],
  mayLeave: boolean,
): GraphQLNamedType[] | undefined {
  let types: GraphQLNamedType[] = [getNamedType(field.type)];
  for (const step of steps) {
    const fields = types
      .flatMap((type) => objectTypesOf(schema, type))
      .flatMap((object) => Object.values(object.getFields()));
    const taken = fields.filter(({ name }) => name === step);
    if (taken.length === 0) {
      const names = [...new Set(fields.map(({ name }) => name))];
      // A path that is not in the schema cannot be checked, so one that looks like a slip is one.
      if (mayLeave && nearest(step, names) === undefined) return undefined;
      const fix = types.every(isLeafType) ? 'Remove path.' : suggest(step, names);
      const owners = types.join(' or ');
      throw mistake(coordinate, `path names ${show(step)}, no field of ${owners}. ${fix}`);
    }
    types = [...new Set(taken.map(({ type }) => getNamedType(type)))];
  }
  return types;
}

/** Makes each trail of one path once, so that members which lead the same way can be seen to. */
class Trails {
  readonly rows = new Map<string, Row>();
  private readonly made = new Map<string, Trail | undefined>();

  constructor(
    private readonly site: Site,
    private readonly steps: readonly string[],
    private readonly named: string | undefined,
    private readonly leaves: boolean,
  ) {}

  /** From a value that is `at` steps down, and has no type if it is not in the schema. */
  from(type: GraphQLNamedType | undefined, at: number): Trail | undefined {
    const id = `${at} ${type?.name ?? ''}`;
    if (!this.made.has(id)) {
      this.made.set(id, at < this.steps.length ? this.onward(type, at) : this.end(type));
    }
    return this.made.get(id);
  }

  private end(type: GraphQLNamedType | undefined): Trail | undefined {
    const named = this.named;
    if (isAbstractType(type)) return this.fork(type, (member) => this.ownRow(member));
    if (named !== undefined && (type === undefined || standsFor(this.site, type, named))) {
      return this.row(named);
    }
    return type && this.ownRow(type);
  }

  private onward(type: GraphQLNamedType | undefined, at: number): Trail | undefined {
    if (!isAbstractType(type)) return this.step(type, at);
    const steps = objectTypesOf(this.site.schema, type).map((member) => this.step(member, at));
    const [first] = steps;
    const traits = ['next', 'isOptional', 'isList', 'loadedLater'] as const;
    const alike = steps.every((step) => traits.every((trait) => step?.[trait] === first?.[trait]));
    return alike ? first : this.fork(type, (member) => this.step(member, at));
  }

  private step(type: GraphQLNamedType | undefined, at: number): Step | undefined {
    const property = this.steps[at] as string;
    const field = isObjectType(type) ? type.getFields()[property] : undefined;
    const next = this.from(field && getNamedType(field.type), at + 1);
    if (next === undefined) return undefined;
    if (field === undefined) return { property, next, isOptional: !this.leaves };
    const step = { property, next, isOptional: false, isList: listDepth(field.type) > 0 };
    return hasDirective(field, 'cacheLoad')
      ? { ...step, loadedLater: `${type}.${property}` }
      : step;
  }

  private fork(
    type: GraphQLNamedType,
    trailOf: (member: GraphQLObjectType) => Trail | undefined,
  ): Fork | undefined {
    const members = new Map<string, Trail>();
    for (const member of objectTypesOf(this.site.schema, type)) {
      const trail = trailOf(member);
      if (trail !== undefined) members.set(member.name, trail);
    }
    return members.size > 0 ? { abstract: type.name, members } : undefined;
  }

  private ownRow({ name }: GraphQLNamedType): Row | undefined {
    const wanted = this.site.types.has(name) && name === (this.named ?? name);
    return wanted ? this.row(name) : undefined;
  }

  private row(type: string): Row {
    return ensure(this.rows, type, () => ({ type }));
  }
}

/** Whether another object type can stand for a row, as `DeletedUser { id }` does for a `User`. */
function standsFor({ types }: Site, found: GraphQLNamedType, name: string): boolean {
  if (!isObjectType(found) || types.has(found.name)) return false;
  const fields = found.getFields();
  const has = (path: string): boolean => (path.split('.')[0] as string) in fields;
  const keys = types.get(name)?.keys.unique;
  return (
    keys?.some((key) => has(key.name) || (key.fields.length > 0 && key.fields.every(has))) ?? true
  );
}
