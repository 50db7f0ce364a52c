import { ApolloServer } from '@apollo/server';
import { eq, sql } from 'drizzle-orm';
import type { createLoaders } from './0-dataloader.js';
import { db, type Post, posts, type User } from './database.js';

export type CreateLoaders = (context: object) => ReturnType<typeof createLoaders>;

interface Context {
  loaders: ReturnType<CreateLoaders>;
}
type Id = { id: number };

const typeDefs = `
  type User { name: String!  badge: String!  posts: [Post!]! }
  type Post { title: String!  likes: Int!  author: User! }
  type Query { user(id: Int!): User  post(id: Int!): Post }
  type Mutation { like(id: Int!): Post }
`;

const resolvers = {
  Query: {
    user: (_: unknown, { id }: Id, { loaders }: Context) => loaders.user.load(id),
    post: (_: unknown, { id }: Id, { loaders }: Context) => loaders.post.load(id),
  },
  User: {
    badge: (user: User, _: unknown, { loaders }: Context) => loaders.badge.load(user.id),
    posts: (user: User, _: unknown, { loaders }: Context) => loaders.postsBy.load(user.id),
  },
  Post: {
    author: (post: Post, _: unknown, { loaders }: Context) => loaders.user.load(post.authorId),
  },
  Mutation: {
    async like(_: unknown, { id }: Id, { loaders }: Context) {
      await db
        .update(posts)
        .set({ likes: sql`${posts.likes} + 1` })
        .where(eq(posts.id, id));
      return loaders.post.clear(id).load(id);
    },
  },
};

/** The same server at every step. Only its loaders differ. */
export function createServer(createLoaders: CreateLoaders) {
  const server = new ApolloServer<Context>({ typeDefs, resolvers });
  return {
    /** One request, with new loaders. */
    async ask(query: string): Promise<unknown> {
      const contextValue = {} as Context;
      contextValue.loaders = createLoaders(contextValue);
      const { body } = await server.executeOperation({ query }, { contextValue });
      if (body.kind === 'single' && !body.singleResult.errors) return body.singleResult.data;
      throw new Error(`${query} failed: ${JSON.stringify(body)}`);
    },
    stop: () => server.stop(),
  };
}
