interface User {
  id: number;
  email: string;
}
interface Context {
  tenantId: string;
}
declare const context: Context;
declare const pool: import('pg').Pool;
declare const usersById: (ids: readonly number[]) => Promise<User[]>;
declare const usersByEmail: (emails: readonly string[]) => Promise<User[]>;
