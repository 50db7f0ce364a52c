import type { Source } from '../blog/source.js';
import type { Contender, MakeContender } from './contender.js';

interface Entry {
  readonly label: string;
  /** On demand, so that a process loads one library only. */
  load(): Promise<MakeContender>;
}

const CONTENDERS = {
  map: {
    label: 'bare Map',
    load: async () => (await import('./map.js')).map,
  },
  keyloader: {
    label: 'keyloader',
    load: async () => (await import('./keyloader.js')).keyloader,
  },
  'keyloader-wait': {
    label: 'keyloader, batchWait 2 ms',
    load: async () => (await import('./keyloader.js')).keyloaderWaiting,
  },
  dataloader: {
    label: 'DataLoader per request',
    load: async () => (await import('./dataloader.js')).perRequest,
  },
  'dataloader-shared': {
    label: 'DataLoader, shared cacheMap',
    load: async () => (await import('./dataloader.js')).shared,
  },
  'dataloader-unprimed': {
    label: 'DataLoader, shared cacheMap, unprimed',
    load: async () => (await import('./dataloader.js')).sharedUnprimed,
  },
  'lru-cache': {
    label: 'lru-cache',
    load: async () => (await import('./lru-cache.js')).lruCache,
  },
  'layered-loader': {
    label: 'layered-loader',
    load: async () => (await import('./layered-loader.js')).layeredLoader,
  },
  'async-cache-dedupe': {
    label: 'async-cache-dedupe',
    load: async () => (await import('./async-cache-dedupe.js')).asyncCacheDedupe,
  },
  bentocache: {
    label: 'bentocache',
    load: async () => (await import('./bentocache.js')).bentocache,
  },
} satisfies Record<string, Entry>;

export type ContenderName = keyof typeof CONTENDERS;

export const CONTENDER_NAMES = Object.keys(CONTENDERS) as ContenderName[];

export const PEERS = [
  'dataloader',
  'dataloader-shared',
  'lru-cache',
  'layered-loader',
  'async-cache-dedupe',
  'bentocache',
] as const satisfies ContenderName[];

export function labelOf(name: ContenderName): string {
  return CONTENDERS[name].label;
}

export async function makeContender(name: ContenderName, source: Source): Promise<Contender> {
  const make = await CONTENDERS[name].load();
  return make(source);
}
