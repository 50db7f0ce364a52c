import { attempt } from '../../common/errors.js';
import { OwnReports } from '../../memory/own-reports.js';
import type { Site } from '../schema/site.js';
import type { Info } from '../tick.js';
import { engineBehind, type Invalidation, ofIds } from './invalidations.js';

/** By `info.path`. */
const reportsOfCalls = new WeakMap<object, OwnReports>();

/** Watches one call of a mutation whose result no directive is about, for the writes that it reports itself. */
export function watchReports({ field }: Site, context: unknown, info: Info) {
  // A field with no arguments may be a payload's, which shows what the mutation above it wrote.
  const reports = (field.args.length === 0 && reportsAbove(info)) || new OwnReports();
  if (info?.path) reportsOfCalls.set(info.path, reports);
  return {
    during: (resolve: () => Promise<void>) => reports.during(resolve),
    /** What is left of an invalidation after the resolver's reports. One that fails may have written since. */
    remainderOf(invalidation: Invalidation, failed: boolean): Invalidation[] {
      const { cache, ids = [] } = invalidation;
      const { keys, bypass } = engineBehind(cache).settings;
      const { isWritten, befores = [] } = reports.of(keys, ids[0]) ?? {};
      // A write in an open transaction came too early, and `afterCommit` must repeat it.
      if (isWritten && !failed && !attempt(() => bypass?.(context))) return [];
      return befores.length > 0 ? befores.map((each) => ofIds(cache, ids, each)) : [invalidation];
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
