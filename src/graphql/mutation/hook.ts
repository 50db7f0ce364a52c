import { isError } from '../../common/errors.js';
import { type Field, listDepth, type Resolver } from '../schema/site.js';
import { drain, holdRejections, isLazyList, valuesIn } from './results.js';

/** What the cache must do after a mutation's resolver. It is begun before that resolver runs. */
export type MutationHook = (...call: Parameters<Resolver>) => FollowUp;

export interface FollowUp {
  /** Runs the resolver, for a hook that must know what it does. */
  during?(resolve: () => Promise<void>): Promise<void>;
  /** `failed` may have come after the write. A list then has the items that came before. */
  run(result: unknown, failed: boolean): Promise<void>;
}

/** Puts hooks around a field's resolver. They are done in order, whether or not it fails. */
export function withHooks(
  field: Field,
  resolve: Resolver,
  hooks: readonly MutationHook[],
): Resolver {
  const returnsList = listDepth(field.type) > 0;
  return hooks.reduce((inner, hook) => withHook(inner, hook, returnsList), resolve);
}

function withHook(resolve: Resolver, hook: MutationHook, returnsList: boolean): Resolver {
  return async (...call) => {
    const followUp = hook(...call);
    let result: unknown;
    let failed = true;
    const settle = async (): Promise<void> => {
      try {
        result = await resolve(...call);
        // A generator has yet to make its writes.
        if (returnsList && isLazyList(result)) {
          const [list, items] = [result, []];
          result = items;
          await drain(list, items);
        }
        failed = isError(result);
      } finally {
        holdRejections(result);
        // The promises in a list may be writes that are still running.
        if (Array.isArray(result)) await valuesIn(result);
      }
    };
    try {
      await (followUp.during?.(settle) ?? settle());
      return result;
    } finally {
      await followUp.run(result, failed);
    }
  };
}
