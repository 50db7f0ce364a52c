interface Context {
  tenantId: string;
}
interface User {
  id: number;
  email: string;
}

declare const highestTiers: (userIds: readonly number[]) => Promise<number[]>;
declare const usersById: (ids: readonly number[]) => Promise<(User | null)[]>;
declare const usersByEmail: (emails: readonly string[]) => Promise<(User | null)[]>;
