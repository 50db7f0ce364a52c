declare const cache: ReturnType<typeof import('keyloader/graphql').createSchemaCache>;
declare const users: import('keyloader').EntityCache<{ id: number }, { id: true }>;
