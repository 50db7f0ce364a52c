import { entityOf, GROUP_KEYS, keyOf, NAMES, optionsOf, UNIQUE, valueIn } from './model-queries.js';

/** What a report may say of the row as it was. Only `exact` tells its old team. */
export const HINTS = {
  none: () => undefined,
  exact: (old) => (old === undefined ? { insert: true } : { before: entityOf(old) }),
  null: () => ({ before: null }),
  partial: (old) => ({ before: old && { id: old.id }, insert: false }),
};

/** Tells a cache of a committed write: by `how`, or by the nearest call that the docs allow. */
export function report(cache, { old, row, how, hint = 'none', locale }) {
  const options = HINTS[hint](old);
  const named = { ...entityOf(row ?? old), locale };
  if (how === 'all') {
    cache.invalidateAll();
  } else if (how === 'set' && row !== undefined) {
    cache.set(named, { ...optionsOf(named), ...options });
  } else if (how === 'partial') {
    cache.invalidateEntity({ id: named.id }, options);
  } else if (how === 'invalidateEntity') {
    cache.invalidateEntity(named, options);
  } else {
    const by = UNIQUE.includes(how) && (old ?? row)[how] !== null ? how : 'id';
    cache.invalidate(by, (old ?? row)[by]);
  }
}

/** Tells a cache that a row's groups have changed and no entity has, by any name that says so. */
export function reportScore(cache, row, at) {
  for (const key of GROUP_KEYS) {
    const names = NAMES.filter((by) => keyOf(by) === key && (by !== key || key === 'all'));
    cache.invalidate(names[at % names.length], valueIn(row, key));
  }
}
