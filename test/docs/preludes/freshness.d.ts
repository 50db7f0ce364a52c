interface Post {
  id: number;
  blogId: number;
}
interface Context {
  transaction?: { onCommit(task: () => Promise<void>): void };
}
declare const pool: import('pg').Pool;
declare const posts: import('keyloader').EntityCache<Post>;
declare const usersById: (ids: readonly number[]) => Promise<{ id: number }[]>;
