interface User {
  id: number;
  email: string;
}
declare function usersById(ids: readonly number[]): Promise<User[]>;
declare function usersByEmail(emails: readonly string[]): Promise<User[]>;
declare const users: import('keyloader').EntityCache<User>;
declare const cache: import('keyloader/graphql').SchemaCache;
declare const schema: import('graphql').GraphQLSchema;
declare const typeDefs: string;
declare const pool: import('pg').Pool;
declare const context: object;
