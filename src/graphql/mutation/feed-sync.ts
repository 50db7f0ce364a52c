import { defaultFieldResolver } from 'graphql';
import type { Engine } from '../../cache/engine.js';
import type { Feed } from '../../cache/feed.js';
import { attempt } from '../../common/errors.js';
import { dataProperty } from '../../common/objects.js';
import type { Owner } from '../owner.js';
import type { Site } from '../schema/site.js';
import type { MutationHook } from './hook.js';

/** Makes a mutation wait for the schema cache's feeds, so that its client sees its own write. */
export function syncHook({ schema, parent, field }: Site, owner: Owner): MutationHook {
  // Below the root, such a field is a payload's data, which must not cost a poll, or a group's method.
  const mayBeData =
    parent !== schema.getMutationType() &&
    field.args.length === 0 &&
    field.resolve === defaultFieldResolver;
  return (holder, _args, context) => ({
    async run(result) {
      if (!(mayBeData && isData(Object(holder), field.name, result))) await sync(owner, context);
    },
  });
}

function isData(holder: object, name: string, result: unknown): boolean {
  return name in holder ? typeof dataProperty(holder, name) !== 'function' : result === undefined;
}

async function sync({ afterCommit, fedEngines }: Owner, context: unknown): Promise<void> {
  const fed = fedEngines();
  if (fed.length === 0) return;
  const feeds = feedsOf(fed);
  // Whatever `bypass` says: batch functions that never use the transaction have no need of it.
  if (afterCommit !== undefined) {
    // Not awaited: its promise may be the commit's, which in turn waits for this field.
    new Promise((resolve) => resolve(afterCommit(context, () => syncAll(feeds)))).catch((error) => {
      for (const { memory } of fed) memory.events.error(error);
    });
  }
  // A poll could not see the write yet, and might wait for the transaction's own connection.
  const later = feedsOf(fed.filter(({ settings }) => attempt(() => settings.bypass?.(context))));
  await syncAll(feeds.filter((feed) => !later.includes(feed)));
}

function feedsOf(engines: readonly Engine[]): Feed[] {
  return [...new Set(engines.flatMap(({ settings }) => [...settings.feeds.keys()]))];
}

async function syncAll(feeds: readonly Feed[]): Promise<void> {
  await Promise.all(feeds.map((feed) => feed.sync()));
}
