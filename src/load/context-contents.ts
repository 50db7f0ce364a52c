import { attempt } from '../common/errors.js';
import { dataProperty, isObject } from '../common/objects.js';

/* What an application's context shows of itself. Nothing here runs a getter, which might make a connection. */

export type Entries = [name: PropertyKey, value: unknown][];

/** The property in which a shared loader shows its context. */
export const READS_WITH = Symbol('keyloader context');

/** The context that one of a copy's loaders reads with, and that has that loader in the same place. */
export function originalByLoader(copy: object): object | undefined {
  for (const [name, holder] of entriesOf(copy)) {
    if (!isObject(holder)) continue;
    for (const [, value] of [[name, holder], ...entriesOf(holder)]) {
      const context = contextOfLoader(value);
      const hasHolder = isObject(context) && attempt(() => dataProperty(context, name)) === holder;
      if (hasHolder && context !== copy) return context;
    }
  }
  return undefined;
}

/** Whether `holder` is a loader or a data source of that context, or has one. */
export function holds(holder: unknown, context: object): boolean {
  return entriesOf(holder as object).some(
    ([, value]) => value === context || contextOfLoader(value) === context,
  );
}

function contextOfLoader(value: unknown): unknown {
  return isObject(value) ? attempt(() => dataProperty(value, READS_WITH)) : undefined;
}

/** None, if a proxy refuses to show them. */
export function entriesOf(owner: object): Entries {
  const entryOf = (name: PropertyKey): [PropertyKey, unknown] => [name, dataProperty(owner, name)];
  const entries = attempt(() => Reflect.ownKeys(owner).map(entryOf)) ?? [];
  return entries.filter(([, value]) => value !== null && value !== undefined);
}
