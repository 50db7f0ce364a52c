interface Shop {
  id: number;
  slug: string;
}
type KeyValues = readonly import('keyloader').KeyValue[];

declare const shopsById: (ids: readonly number[]) => Promise<Shop[]>;
declare const shopsBySlug: (slugs: readonly string[]) => Promise<Shop[]>;
declare const searchShops: (search: unknown) => Promise<Shop[]>;
declare const countsInThatOrder: (shopIds: KeyValues) => Promise<number[]>;
declare const pagesInThatOrder: (
  shopIds: KeyValues,
  filter: object,
) => Promise<{ nodes: { id: number; shopId: number }[] }[]>;
