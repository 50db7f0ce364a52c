import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cache } from './cache.js';
import type { BaseContext, Context } from './context.js';
import type { Resolvers } from './generated.js';

declare const typeDefs: string;

const resolvers: Resolvers = {
  Query: {
    user: (_, { id }, { keyloader }) => keyloader.User.id.load(id),
    users: (_, { ids }, { keyloader }) => Promise.all(ids.map((id) => keyloader.User.id.load(id))),
  },
  User: {
    posts: (user, _, { keyloader }) => keyloader.Post.authorId.load(user.id),
    postCount: (user, _, { keyloader }) => keyloader.Post.count.load(user.id),
    postPage: (user, filter, context) =>
      cache.type('Post').resolve('page', user.id, { context, filter }),
  },
};

const plugins = [keyloaderPlugin(cache, { guard: 'public' })];
const server = new ApolloServer<BaseContext>({ typeDefs, resolvers, plugins });
startStandaloneServer(server, { context: async () => ({ tenant: 'acme' }) });

// On a server without the plugin.
export function contextOf(base: BaseContext): Context {
  return { ...base, keyloader: cache.loaders(base) };
}
