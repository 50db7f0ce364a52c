interface Member {
  id: number;
  email: string;
  orgId: number;
  handle: string;
  address: { city: string };
}
declare const loadMembers: import('keyloader').BatchFunction<Member>;
