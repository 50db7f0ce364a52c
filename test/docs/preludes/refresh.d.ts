interface Context {
  tenantId: string;
}
declare const loadUsers: import('keyloader').BatchFunction<{ id: number; login: string }, Context>;
