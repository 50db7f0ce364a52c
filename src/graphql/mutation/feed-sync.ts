import { defaultFieldResolver } from 'graphql';
import { dataProperty } from '../../common/objects.js';
import { noteWrite } from '../../memory/upstream.js';
import type { Owner } from '../owner.js';
import type { Site } from '../schema/site.js';
import type { MutationHook } from './hook.js';

/** Makes the hits after a mutation wait for a poll, since it may have written through another service. */
export function syncHook({ schema, parent, field }: Site, owner: Owner): MutationHook {
  // Below the root, such a field is a payload's data, which must not cost a poll, or a group's method.
  const mayBeData =
    parent !== schema.getMutationType() &&
    field.args.length === 0 &&
    field.resolve === defaultFieldResolver;
  return (holder, _args, context) => ({
    async run(result) {
      if (!(mayBeData && isData(Object(holder), field.name, result))) sync(owner, context);
    },
  });
}

function isData(holder: object, name: string, result: unknown): boolean {
  return name in holder ? typeof dataProperty(holder, name) !== 'function' : result === undefined;
}

function sync({ afterCommit, fedEngines }: Owner, context: unknown): void {
  const fed = fedEngines();
  if (fed.length === 0) return;
  noteWrite();
  // Not awaited: its promise may be the commit's, which in turn waits for this field.
  new Promise((resolve) => resolve(afterCommit?.(context, async () => noteWrite()))).catch(
    (error) => {
      for (const { memory } of fed) memory.events.error(error);
    },
  );
}
