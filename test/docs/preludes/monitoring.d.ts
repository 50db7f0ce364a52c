declare const cache: ReturnType<typeof import('keyloader/graphql').createSchemaCache>;
