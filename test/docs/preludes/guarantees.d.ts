interface Context {
  transaction?: object;
}
declare const loadUsers: import('keyloader').BatchFunction<{ id: number }, Context>;
