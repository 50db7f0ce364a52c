interface Member {
  id: number;
  login: string;
  visits: number;
}

declare const members: import('keyloader').EntityCache<Member>;
declare const loadMembers: import('keyloader').BatchFunction<Member>;
declare function upsertMembers(rows: Member[]): Promise<Member[]>;
declare function deleteMembers(ids: readonly unknown[]): Promise<void>;
declare function keepForLater(lost: object): void;
declare function stopTakingRequests(): Promise<void>;
declare function closeDatabase(): Promise<void>;
