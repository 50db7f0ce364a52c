/** For each of the types, and for the response cache. The run never reaches it. */
export const MAX_ENTRIES = 100_000;

/** The servers take turns, so a refresh by the clock would depend on the others' speed. */
export const TUNING = { maxEntries: MAX_ENTRIES, ttl: '1h', refresh: undefined } as const;

/** Each runs the `subject` of its module, in a process of its own. */
export const ENTRANTS = {
  keyloader: { label: 'keyloader', module: 'keyloader' },
  dataloader: { label: 'DataLoader per request', module: 'dataloader' },
  map: { label: 'The limit: Maps, invalidated by hand', module: 'limit' },
  'response-cache': { label: "Yoga's response cache", module: 'response-cache' },
  feed: { label: 'keyloader on the feed', module: 'keyloader-feed' },
  'map-synced': { label: 'The limit: Maps and a shared query', module: 'limit', syncs: true },
  shared: { label: 'keyloader: each loader shared, no keys', module: 'keyloader-shared' },
  'map-tables': { label: 'The limit: Maps, emptied for each table', module: 'table-limit' },
};

export type EntrantName = keyof typeof ENTRANTS;

export const ENTRANT_NAMES = Object.keys(ENTRANTS) as EntrantName[];

export function moduleOf(name: EntrantName): string {
  return `application/contenders/${ENTRANTS[name].module}.ts`;
}
