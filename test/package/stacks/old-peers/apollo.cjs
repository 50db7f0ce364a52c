const { ApolloServerBase } = require('apollo-server-core');
const { buildASTSchema, concatAST, parse } = require('graphql');
const { keyloaderPlugin } = require('keyloader/apollo');
const { cacheTypeDefs, createSchemaCache } = require('keyloader/graphql');

const typeDefs = parse(`
  type User { id: ID! @cacheKey }
  type Query { user(id: ID!): User @cacheLoad(arg: "id") }`);
const schema = buildASTSchema(concatAST([cacheTypeDefs, typeDefs]));
const load = async (ids) => ids.map((id) => ({ id }));
const cache = createSchemaCache({ defaults: { scope: 'global', load } });

async function main() {
  const plugins = [keyloaderPlugin(cache, { guard: 'public' })];
  const refusal = await new ApolloServerBase({ schema, plugins }).start().catch((e) => e.message);
  const server = new ApolloServerBase({ schema: cache.apply(schema, { guard: 'public' }) });
  await server.start();
  const { data } = await server.executeOperation({ query: '{ user(id: 1) { id } }' });
  await server.stop();
  console.log(JSON.stringify({ refusal, data }));
}
main();
