import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, type Plugin } from 'esbuild';

export const ROOT = join(__dirname, '..', '..');

/** Leaves dist/ out of the bundle, and finds it through its `exports`, as a user does. */
function shippedLibrary(): Plugin {
  // Not by require.resolve, which under tsx follows the tsconfig's paths instead.
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  return {
    name: 'shipped-library',
    setup(bundler) {
      bundler.onResolve({ filter: /^keyloader($|\/)/ }, ({ path }) => ({
        path: join(ROOT, exports[path.replace('keyloader', '.')].default),
        external: true,
      }));
    },
  };
}

/**
 * Compiles a module of bench/ into a script that serves its `subject` on plain Node. Under tsx,
 * every closure would pay for a naming helper and every import for a getter, and dist/ would be
 * transformed while the peers in node_modules are not. With `fromSource`, src/ is bundled.
 */
export async function bundle(
  module: string,
  outfile: string,
  { fromSource }: { readonly fromSource: boolean },
): Promise<void> {
  await build({
    stdin: {
      contents: `import { subject } from './${module}';
        import { serve } from './harness/serve.ts';
        serve(subject);`,
      resolveDir: join(ROOT, 'bench'),
    },
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    target: 'node20',
    tsconfig: join(ROOT, 'tsconfig.json'),
    plugins: fromSource ? [] : [shippedLibrary()],
  });
}
