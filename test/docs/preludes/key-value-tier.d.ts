interface User {
  id: number;
  email: string;
}
declare function usersById(ids: readonly number[]): Promise<User[]>;
declare function usersByEmail(emails: readonly string[]): Promise<User[]>;
declare const memcached: {
  get(key: string): Promise<string | undefined>;
  set(key: string, value: string, seconds: number): Promise<void>;
  del(key: string): Promise<void>;
};
declare const buildId: string;
