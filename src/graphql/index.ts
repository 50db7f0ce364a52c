export { createSchemaCache, type SchemaCache } from './schema-cache.js';
export { cacheTypeDefs } from './type-defs.js';
export type { SchemaCacheOptions, SchemaLoaders, TypeOptions } from './types.js';
