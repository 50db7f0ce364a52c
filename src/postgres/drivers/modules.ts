import { attempt } from '../../common/errors.js';
import { type Method, patch } from './patch.js';

const DRIVER =
  /[\\/]node_modules[\\/](pg[\\/]lib[\\/]index\.js|@electric-sql[\\/]pglite[\\/]dist[\\/]index\.cjs)$/;
const PGLITE = '@electric-sql/pglite';

interface LoadedModule {
  readonly exports?: unknown;
}

interface Loader {
  readonly prototype: object;
  readonly _cache?: Record<string, LoadedModule | undefined>;
}

/** Not imported, since workerd may lack it. */
function loader(): Loader | undefined {
  return attempt(() => process.getBuiltinModule('module') as Loader);
}

/** The copies of pg and PGlite that the process has required. pg's ES module requires it too. */
export function loadedDrivers(): unknown[] {
  // Jest has a cache of its own, and a bundle may have none.
  const cache = attempt(() => require.cache) ?? loader()?._cache ?? {};
  return Object.keys(cache).flatMap((path) => (DRIVER.test(path) ? [cache[path]?.exports] : []));
}

/** Until `unpatchAll`. An ORM may require its driver at any time before its first query. */
export function onDriverLoaded(listener: (driver: unknown) => void): void {
  patch(loader()?.prototype, 'load', (module: LoadedModule, load: Method, args) => {
    // Not at once: OpenTelemetry has yet to finish with it, and would trace twice around a patch.
    if (DRIVER.test(String(args[0]))) queueMicrotask(() => listener(module.exports));
    return load.apply(module, args);
  });
}

/** No cache lists the modules that were imported. The name is no literal, for bundlers to leave it. */
export function importPGlite(): Promise<object> {
  return import(PGLITE).catch(() => ({}));
}
