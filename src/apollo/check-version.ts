import { KeyloaderError } from '../common/errors.js';

/** Takes the argument of `serverWillStart`, which has had no `schemaHash` since Apollo Server 4. */
export function checkApolloVersion(server: object): void {
  if (!('schemaHash' in server)) return;
  throw new KeyloaderError(
    'BAD_CONFIG',
    'keyloaderPlugin needs Apollo Server 4 or 5 (@apollo/server), but this is version 3 or older. ' +
      'Upgrade, or leave the plugin out: serve cache.apply(schema, { guard }), and put cache.loaders(context) in the context.',
  );
}
