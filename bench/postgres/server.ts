import { type ContenderName, makeContender } from '../contenders/index.js';
import { startApollo } from '../harness/apollo.js';
import { sqlSource, type Tables } from './source.js';

/** One contender behind Apollo Server. */
export async function subject({ name, tables }: { name: ContenderName; tables: Tables }) {
  const source = await sqlSource(tables);
  const { schema, context, plugins } = await makeContender(name, source);
  const url = await startApollo(schema, context, plugins);
  return { url: () => url, reads: () => source.reads };
}
