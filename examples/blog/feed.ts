import { type DocumentNode, visit } from 'graphql';
import { type PostgresFeed, type PostgresFeedOptions, postgresFeed } from 'keyloader/postgres';
import { startupError } from './config.js';
import type { OpenDatabase } from './database.js';

/** Hears of every commit to the blog's tables, whoever made it. */
export function createFeed(db: OpenDatabase, options?: Partial<PostgresFeedOptions>): PostgresFeed {
  // The log lies beside the tables, so that the example keeps to one schema.
  return postgresFeed({ db: db.driver, logSchema: 'keyloader_blog', ...options });
}

/** Adds the triggers that are missing. The caches must exist, since their keys name the columns. */
export async function startFeed(feed: PostgresFeed): Promise<void> {
  try {
    await feed.install();
    await feed.ready();
  } catch (cause) {
    const fix = 'It needs a primary of PostgreSQL 14 or later. Set REDIS_URL to do without it.';
    throw startupError('Cannot start the feed', cause, fix);
  }
}

/** The schema as it would be written for the feed alone: no @cacheInvalidate, nothing immutable. */
export function withoutInvalidation(schema: DocumentNode): DocumentNode {
  return visit(schema, {
    Directive: ({ name }) => (name.value === 'cacheInvalidate' ? null : undefined),
    Argument: ({ name }) => (name.value === 'immutable' ? null : undefined),
  });
}
