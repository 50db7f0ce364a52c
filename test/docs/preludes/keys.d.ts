interface Member {
  id: number;
  email: string;
  orgId: number;
  handle: string;
  address: { city: string };
  removedAt: Date | null;
}
interface Review {
  id: number;
  shopId: number;
}
interface Page {
  edges: { cursor: string; node: Review }[];
  pageInfo: { hasNextPage: boolean };
}
declare const loadMembers: import('keyloader').BatchFunction<Member>;
declare function reviewsById(ids: readonly number[]): Promise<Review[]>;
declare function countsInThatOrder(shopIds: readonly number[]): Promise<number[]>;
declare function pagesInThatOrder(shopIds: readonly unknown[], filter: object): Promise<Page[]>;
declare function latestPage(filter: object): Promise<Page>;
