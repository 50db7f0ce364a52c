import { isError } from '../../common/errors.js';
import { type Field, listDepth, type Resolver } from '../schema/site.js';
import { drain, holdRejections, isLazyList, valuesIn } from './results.js';

/** What the cache must do after a mutation's resolver. It is begun before that resolver runs. */
export type Duty = (...call: Parameters<Resolver>) => FollowUp;

export interface FollowUp {
  /** Runs the resolver, for a duty that must know what it does. */
  during?(resolve: () => Promise<void>): Promise<void>;
  /** `failed` may have come after the write. A list then has the items that came before. */
  run(result: unknown, failed: boolean): Promise<void>;
}

/** Puts duties around a field's resolver. They are done in order, whether or not it fails. */
export function withDuties(field: Field, resolve: Resolver, duties: readonly Duty[]): Resolver {
  const returnsList = listDepth(field.type) > 0;
  return duties.reduce((inner, duty) => withDuty(inner, duty, returnsList), resolve);
}

function withDuty(resolve: Resolver, duty: Duty, returnsList: boolean): Resolver {
  return async (...call) => {
    const followUp = duty(...call);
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
