interface User {
  id: number;
  email: string;
}
interface Price {
  id: number;
  amount: Decimal;
}
declare class Decimal {
  constructor(text: string);
}
declare const client: import('ioredis').Redis;
declare function usersById(ids: readonly number[]): Promise<User[]>;
declare function usersByEmail(emails: readonly string[]): Promise<User[]>;
declare class Money {
  constructor(cents: number, currency: string);
  cents: number;
  currency: string;
}
declare const buildId: string;
