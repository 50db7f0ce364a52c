import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { postgresFeed } from 'keyloader/postgres';
import { badgesFrom, postsByAuthor, postsById, tiersByUser, usersById } from './batches.js';
import { client } from './database.js';

export const feed = postgresFeed({ db: client });
for (const table of ['users', 'teams', 'seats', 'posts']) feed.watch(table);
export const answers = createCache({ name: 'Answers', scope: 'global', ttl: '1h', feed });
export const posts = createCache({
  name: 'Post',
  keys: { id: true, authorId: { unique: false } },
  scope: 'global',
  ttl: '1h',
  feed: feed.table('posts'),
});

export function createLoaders(context: object) {
  const shared = { cache: answers, context };
  const user = new DataLoader(usersById, { shared: { ...shared, by: 'user' } });
  const tier = new DataLoader(tiersByUser, { shared: { ...shared, by: 'tier' } });
  const badge = new DataLoader(badgesFrom(user, tier), { shared: { ...shared, by: 'badge' } });
  const post = new DataLoader(postsById, { shared: { cache: posts, context, by: 'id' } });
  const postsBy = new DataLoader(postsByAuthor, {
    shared: { cache: posts, context, by: 'authorId' },
  });
  return { user, tier, badge, post, postsBy };
}
