import DataLoader from 'keyloader/dataloader';
import { badgesFrom, postsByAuthor, postsById, tiersByUser, usersById } from './batches.js';

export function createLoaders() {
  const user = new DataLoader(usersById);
  const tier = new DataLoader(tiersByUser);
  const badge = new DataLoader(badgesFrom(user, tier));
  const post = new DataLoader(postsById);
  const postsBy = new DataLoader(postsByAuthor);
  return { user, tier, badge, post, postsBy };
}
