import type { IncomingMessage } from 'node:http';
import type { GraphQLSchema } from 'graphql';
import type { BlogCache } from '../../../examples/blog/cache.js';
import { asId } from '../../../examples/blog/input.js';
import type { Viewer } from '../../../examples/blog/writes.js';

/** What a contender hands to a server. */
export interface Application {
  readonly schema: GraphQLSchema;
  contextOf(viewer: Viewer): Viewer | Promise<Viewer>;
  /** Not yet applied, since each server has its own way to do that. */
  readonly cache?: BlogCache;
}

/** Gives the URL, which is on a free loopback port. */
export type Serve = (application: Application) => Promise<string>;

export function viewerOf({ headers }: IncomingMessage): Viewer {
  return { viewerId: asId(headers['x-viewer-id']) };
}
