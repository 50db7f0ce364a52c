interface Member {
  id: number;
  login: string;
  visits: number;
}

declare const loadMembers: import('keyloader').BatchFunction<Member>;
declare function upsertMembers(rows: Member[]): Promise<Member[]>;
declare function deleteMembers(ids: readonly unknown[]): Promise<void>;
