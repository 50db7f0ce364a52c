import type { CacheOptions } from '../../cache/options.js';
import { parseSettings, type Settings } from '../../cache/settings.js';
import { isPlainObject } from '../../common/objects.js';
import type { Problems } from './problems.js';
import type { Declared } from './site.js';

type Check = (some: object) => Settings | undefined;

/**
 * Reports every bad option, where `createCache` would stop at the first. Gives the keys and batch
 * functions, if the keys are sound, so that the fields which use them can be checked too.
 */
export function checkTypeOptions(options: CacheOptions, problems: Problems): Declared | undefined {
  const { name, keys, scope, load, refresh, aggregates, connections, ...others } = options;
  const alone: Check = (some) =>
    problems.attempt(() => parseSettings({ name, keys: { id: true }, scope: 'global', ...some }));
  alone({ scope });
  for (const [option, value] of Object.entries(others)) alone({ [option]: value });
  alone({ refresh, ttl: others.ttl, expireAfter: others.expireAfter });
  if (others.feed !== undefined && others.tier) alone({ feed: others.feed, tier: others.tier });
  if (alone({ keys }) === undefined) return undefined;

  const { sound, faulty } = sortSummaries({ aggregates, connections }, (some) =>
    alone({ keys, ...some }),
  );
  const loadable = alone({ keys, ...sound, load });
  const keyed = loadable ?? alone({ keys, ...sound });
  const isFed = alone({ feed: others.feed })?.isFed ?? false;
  return keyed && { name, keys: keyed.keys, isFed, sources: loadable?.sources, faulty };
}

/** Tries each aggregate and connection beside the sound ones before it, whose names it may take. */
function sortSummaries(given: Record<string, unknown>, check: Check) {
  let sound: Record<string, object> = {};
  const faulty = new Set<string>();
  for (const [option, byName] of Object.entries(given)) {
    if (!isPlainObject(byName)) {
      check({ [option]: byName });
      continue;
    }
    for (const [name, summary] of Object.entries(byName)) {
      const more = { ...sound, [option]: { ...sound[option], [name]: summary } };
      if (check(more) === undefined) faulty.add(name);
      else sound = more;
    }
  }
  return { sound, faulty };
}
