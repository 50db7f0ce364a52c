interface User {
  id: number;
  login: string;
}

declare const users: import('keyloader').EntityCache<User>;
declare const victims: import('keyloader').IndexedStore<User>;
