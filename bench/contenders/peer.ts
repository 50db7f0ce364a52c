import { makeExecutableSchema } from '@graphql-tools/schema';
import DataLoader from 'dataloader';
import type { GraphQLSchema } from 'graphql';
import type { Post, Team, User } from '../blog/rows.js';
import type { Batch, Source } from '../blog/source.js';
import type { Contender } from './contender.js';

export type Key = string | number;

/** A peer's cache for one key of one type. */
export interface Lookup<Row> {
  read(key: Key): Row | Promise<Row>;
  /** Stores a row that was loaded by another key. */
  prime(key: Key, row: Row): unknown;
  forget(key: Key): unknown;
}

export type MakeLookup = <Row extends object>(batch: Batch<Row>) => Lookup<Row>;

export interface Lookups {
  readonly postById: Lookup<Post>;
  readonly teamById: Lookup<Team>;
  readonly userById: Lookup<User>;
  readonly userByLogin: Lookup<User>;
  readonly userByEmail: Lookup<User>;
}

export type UserKey = 'id' | 'login' | 'email';

const typeDefs = `
  type Team { id: ID!  name: String! }
  type User { id: ID!  login: String!  email: String!  name: String!  team: Team }
  type Post { id: ID!  title: String!  author: User }
  type Query {
    user(login: String, email: String): User
    posts(ids: [ID!]!): [Post]!
  }
  type Mutation { renameUser(id: ID!): User }
`;

/** The resolvers that a peer's user writes. Ids are keyed as numbers, which is the fastest. */
export function peerSchema(source: Source): GraphQLSchema {
  const resolvers = {
    Query: {
      user: (_: unknown, args: { login?: string; email: string }, lookups: Lookups) =>
        args.login === undefined
          ? lookups.userByEmail.read(args.email)
          : lookups.userByLogin.read(args.login),
      posts: (_: unknown, args: { ids: string[] }, { postById }: Lookups) =>
        args.ids.map((id) => postById.read(Number(id))),
    },
    Post: {
      author: (post: Post, _: unknown, { userById }: Lookups) => userById.read(post.authorId),
    },
    User: {
      team: (user: User, _: unknown, { teamById }: Lookups) => teamById.read(user.teamId),
    },
    Mutation: {
      renameUser: async (_: unknown, args: { id: string }, lookups: Lookups) => {
        const user = await source.renameUser(Number(args.id));
        await Promise.all([
          lookups.userById.forget(user.id),
          lookups.userByLogin.forget(user.login),
          lookups.userByEmail.forget(user.email),
        ]);
        return user;
      },
    },
  };
  return makeExecutableSchema({ typeDefs, resolvers });
}

/** A user that is loaded by one key is also stored under the other `primed` keys. */
export function lookupsOf(source: Source, make: MakeLookup, primed: readonly UserKey[]): Lookups {
  const userLookup = (by: UserKey, batch: Batch<User>): Lookup<User> => {
    const others = primed.filter((key) => key !== by);
    if (others.length === 0) return make(batch);
    return make(async (values) => {
      const rows = await batch(values);
      for (const key of others) for (const row of rows) users[key].prime(row[key], row);
      return rows;
    });
  };
  const users: Record<UserKey, Lookup<User>> = {
    id: userLookup('id', source.usersById),
    login: userLookup('login', source.usersByLogin),
    email: userLookup('email', source.usersByEmail),
  };
  return {
    postById: make(source.postsById),
    teamById: make(source.teamsById),
    userById: users.id,
    userByLogin: users.login,
    userByEmail: users.email,
  };
}

/** A peer whose caches serve the whole process. */
export function sharedPeer(
  source: Source,
  make: MakeLookup,
  primed: readonly UserKey[] = ['id', 'login', 'email'],
): Contender {
  const lookups = lookupsOf(source, make, primed);
  return { schema: peerSchema(source), context: () => ({ ...lookups }) };
}

/** For a cache that loads one key at a time: makes one call of a tick's misses, of all requests. */
export function batched<Row>(batch: Batch<Row>): (key: Key) => Promise<Row> {
  const loader = new DataLoader(batch, { cache: false });
  return (key) => loader.load(key);
}
