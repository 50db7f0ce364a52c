interface User {
  id: number;
  email: string;
}
declare class Decimal {
  constructor(text: string);
}
declare const client: import('ioredis').Redis;
declare function usersById(ids: readonly number[]): Promise<User[]>;
declare class Money {
  constructor(cents: number, currency: string);
  cents: number;
  currency: string;
}
declare const buildId: string;
