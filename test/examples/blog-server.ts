import { logged } from '../../examples/blog/database.js';
import { createFeed } from '../../examples/blog/feed.js';
import { startServer } from '../../examples/blog/server.js';

/** The example's two ways to hear of writes. */
export const MODES = [
  { mode: 'on the feed', fed: true },
  { mode: 'reporting its own writes', fed: false },
];

/** The example's server on a free port. Polls pass by `log`, and by any later spy on `db`. */
export async function serveBlog(db, { fed, log = (_sql) => {}, feedOptions = {} }) {
  const feed = fed ? createFeed(db, feedOptions) : undefined;
  const server = await startServer(logged(db, log), 0, undefined, feed);
  return { ...server, close: () => server.close().then(() => feed?.close()) };
}
