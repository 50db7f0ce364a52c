// Caches short excerpts of texts that together are several times the heap's limit.
import { randomBytes } from 'node:crypto';
import { createCache } from 'keyloader';

class Summary {
  constructor(readonly text) {}
}

const excerpt = () => randomBytes(25_000).toString('hex').slice(0, 100);
const OPTIONS = {
  row: { keys: { id: true }, load: ([id]) => [{ id, about: { texts: [excerpt()] } }] },
  key: { keys: { id: true, slug: true }, load: ([id]) => [{ id, slug: excerpt() }] },
  instance: { keys: { id: true }, load: ([id]) => [{ id, summary: new Summary(excerpt()) }] },
  answer: { load: { id: () => [excerpt()] } },
};

async function main(kind) {
  const cache = createCache({ name: 'Post', scope: 'global', ...OPTIONS[kind] });
  for (let id = 0; id < 3000; id++) await cache.get('id', id);
  console.log(JSON.stringify({ size: cache.stats().size }));
}

void main(process.argv[2]);
