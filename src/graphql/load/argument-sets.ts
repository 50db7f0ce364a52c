import { isPlainObject } from '../../common/objects.js';
import type { Args } from '../../keys/args.js';
import { isAbsent } from '../key-values.js';
import type { Field, FieldArgs } from '../schema/site.js';
import type { LoadPlan, Route } from './plan.js';

type Picker = (given: FieldArgs) => Args | undefined;

/** How a route sorts the field's other arguments. Undefined where there can be none. */
export interface ArgumentSets {
  readonly argsOf: Picker | undefined;
  readonly filterOf: Picker | undefined;
}

export function argumentSets(field: Field, plan: LoadPlan, route: Route): ArgumentSets {
  const keyPaths = route.holder === 'arguments' ? route.paths.map((path) => path.split('.')) : [];
  // A unique key takes no filter, so on its route those arguments count as any other.
  const filter = route.key.unique ? [] : plan.filter;
  const otherKeys = plan.clientPicks ? plan.routes.filter((other) => other !== route) : [];
  const others = field.args
    .map(({ name }) => name)
    .filter((name) => !filter.includes(name))
    // An argument that is another key by itself is absent, or this route would not be taken.
    .filter((name) => !otherKeys.some(({ paths }) => paths.length === 1 && paths[0] === name));
  const otherParts = otherKeys.flatMap(({ paths }) => paths);
  return { argsOf: picker(others, keyPaths, otherParts), filterOf: picker(filter, keyPaths, []) };
}

/** Picks `names` without the key value in them, which would give each value its own entries. */
function picker(
  names: readonly string[],
  keyPaths: readonly string[][],
  absentIfNull: readonly string[],
): Picker | undefined {
  const picks = names
    .map((name) => ({ name, omit: below(keyPaths, name), skipNull: absentIfNull.includes(name) }))
    .filter(({ omit }) => !omit.some((path) => path.length === 0));
  if (picks.length === 0) return undefined;
  return (given) => {
    let picked: Record<string, unknown> | undefined;
    for (const { name, omit, skipNull } of picks) {
      const value = omit.length === 0 ? given[name] : without(given[name], omit);
      if (skipNull ? isAbsent(value) : value === undefined) continue;
      picked ??= {};
      picked[name] = value;
    }
    return picked;
  };
}

function below(paths: readonly string[][], name: string): string[][] {
  return paths.filter((path) => path[0] === name).map((path) => path.slice(1));
}

/** An input object without what is at `paths`, or undefined if nothing else is in it. */
function without(input: unknown, paths: readonly string[][]): unknown {
  if (paths.some((path) => path.length === 0)) return undefined;
  if (paths.length === 0 || !isPlainObject(input)) return input;
  const rest = Object.entries(input)
    .map(([name, value]) => [name, without(value, below(paths, name))])
    .filter(([, value]) => value !== undefined);
  return rest.length === 0 ? undefined : Object.fromEntries(rest);
}
