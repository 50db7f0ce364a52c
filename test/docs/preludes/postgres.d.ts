interface Row {
  id: number;
}

declare const pool: import('pg').Pool;
declare const feed: import('keyloader/postgres').PostgresFeed;
declare const plainSchema: import('graphql').GraphQLSchema;
declare const loadUsers: (values: readonly unknown[]) => Promise<Row[]>;
declare const loadReviews: typeof loadUsers;
