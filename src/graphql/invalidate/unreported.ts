import { attempt } from '../../common/errors.js';
import { OwnReports } from '../../memory/own-reports.js';
import type { Site } from '../schema/site.js';
import type { Info } from '../tick.js';
import { engineBehind, type Invalidation } from './invalidations.js';

/** By `info.path`. */
const reportsOfCalls = new WeakMap<object, OwnReports>();

/** Watches one call of a mutation whose result no directive is about, for the writes that it reports itself. */
export function watchReports({ field }: Site, context: unknown, info: Info) {
  // A field with no arguments may be a payload's, which shows what the mutation above it wrote.
  const reports = (field.args.length === 0 && reportsAbove(info)) || new OwnReports();
  if (info?.path) reportsOfCalls.set(info.path, reports);
  return {
    during: (resolve: () => Promise<void>) => reports.during(resolve),
    /** Whether the resolver's reports make this invalidation needless. */
    cover({ cache, ids }: Invalidation): boolean {
      const { keys, bypass } = engineBehind(cache).settings;
      // A report from an open transaction came too early, and `afterCommit` must repeat it.
      return ids !== undefined && reports.has(keys, ids[0]) && !attempt(() => bypass?.(context));
    },
  };
}

function reportsAbove(info: Info): OwnReports | undefined {
  for (let path = info?.path?.prev; path !== undefined; path = path.prev) {
    const reports = reportsOfCalls.get(path);
    if (reports !== undefined) return reports;
  }
  return undefined;
}
