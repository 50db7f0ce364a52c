type Id = string;
type Post = { id: Id; authorId: Id };
type Rows = { User: { id: Id }; Post: Post; Like: { postId: Id; userId: Id } };
type Keys = { Like: { id: { fields: ['postId', 'userId'] } } };
type Context = { viewerId: Id | null; signal?: AbortSignal };

declare const cache: import('keyloader/graphql').SchemaCache<Rows, Context, Keys>;
declare function parseNodeId(nodeId: string): { type: 'User' | 'Post'; id: Id } | null;
