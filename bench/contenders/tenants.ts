import type { Source } from '../blog/source.js';
import type { Contender, TenantContender, TenantSources } from './contender.js';
import { type ContenderName, makeContender } from './index.js';

export async function makeTenantContender(
  name: ContenderName,
  sources: TenantSources,
): Promise<TenantContender> {
  if (name === 'keyloader') return (await import('./keyloader.js')).keyloaderForTenants(sources);
  return peerForTenants(name, sources);
}

/**
 * A peer at its fastest: caches for each tenant, picked once for a request, so that no read builds
 * a key. It looks at the transaction and the signal only then too.
 */
async function peerForTenants(
  name: ContenderName,
  sources: TenantSources,
): Promise<TenantContender> {
  const setUp = async (source: Source) => ({
    shared: await makeContender(name, source),
    own: await makeContender('dataloader', source),
  });
  const tenants = new Map<string, Record<'shared' | 'own', Contender>>();
  for (const [id, source] of sources) tenants.set(id, await setUp(source));
  const [first] = tenants.values();
  if (first === undefined) throw new Error('There is no tenant.');
  return {
    // Its queries take their caches from the context, so one schema serves all.
    schema: first.shared.schema,
    context(request) {
      request.signal.throwIfAborted();
      const { shared, own } = tenants.get(request.tenantId) as typeof first;
      return Object.assign((request.inTransaction ? own : shared).context(), request);
    },
  };
}
