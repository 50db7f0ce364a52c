import { keyloaderPlugin } from 'keyloader/apollo';
import { startApollo } from '../../harness/apollo.js';
import { type Serve, viewerOf } from './server.js';

export const serve: Serve = ({ schema, contextOf, cache }) =>
  startApollo(
    schema,
    (request) => contextOf(viewerOf(request)),
    cache ? [keyloaderPlugin(cache, { guard: 'public' })] : [],
  );
