interface Context {
  tenantId: string;
}
interface User {
  id: number;
  email: string;
}
interface Post {
  id: number;
  authorId: number;
}

declare const context: Context;
declare const usersById: (ids: readonly number[]) => Promise<(User | null)[]>;
declare const usersByEmail: (emails: readonly string[]) => Promise<(User | null)[]>;
declare const posts: import('keyloader').EntityCache<
  Post,
  { id: true; authorId: { unique: false } },
  Context
>;
