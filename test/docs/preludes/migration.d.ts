interface User {
  id: string;
  email: string;
  name: string;
  managerId: string | null;
}
interface Context {
  tenantId: string;
  userById: import('dataloader')<string, User | null>;
  userByEmail: import('dataloader')<string, User | null>;
}

declare const typeDefs: string;
declare const usersById: (ids: readonly string[]) => Promise<(User | null)[]>;
declare const usersByEmail: (emails: readonly string[]) => Promise<(User | null)[]>;
declare const db: { renameUser(id: string, name: string): Promise<User> };
