import { attempt } from '../../common/errors.js';
import { badOption } from '../../common/options.js';
import { isPgPool } from '../own-pool.js';
import { unpatchAll } from './patch.js';
import { patchPg } from './pg.js';
import { isPGlite, patchPGlite } from './pglite.js';
import { followPostgresJs } from './postgres-js.js';
import { forgetSessions } from './sessions.js';

const PG = /[\\/]node_modules[\\/]pg[\\/]lib[\\/]index\.js$/;
const PGLITE = '@electric-sql/pglite';
const PGLITE_AS_COMMONJS = /[\\/]@electric-sql[\\/]pglite[\\/]dist[\\/]index\.cjs$/;

interface Module {
  readonly Client?: { readonly prototype: object };
  readonly Pool?: { readonly prototype: object };
  readonly PGlite?: { readonly prototype: object };
  readonly prototype?: object;
}

/** For the first feed of a process, and after the last. */
export function observeDrivers(isOn: boolean): void {
  followPostgresJs(isOn);
  if (!isOn) unpatchAll();
  forgetSessions();
}

export function checkDriver(driver: unknown): void {
  if (patcherOf(Object(driver)) === undefined)
    throw badOption('postgresFeed: each of drivers', 'the pg module, or PGlite', driver);
}

/** Patches those that are drivers, and every copy of pg that the process has loaded. */
export function patchDrivers(given: readonly object[]): void {
  // A bundle may have no such cache.
  const loaded = Object.entries(attempt(() => require.cache) ?? {}).flatMap(([path, module]) =>
    PG.test(path) || PGLITE_AS_COMMONJS.test(path) ? [module?.exports] : [],
  );
  for (const driver of [...given, ...loaded]) patcherOf(Object(driver))?.();
}

/** No cache lists the modules that were imported. The name is no literal, for bundlers to leave it. */
export function importPGlite(): Promise<object> {
  return import(PGLITE).catch(() => ({}));
}

function patcherOf(driver: Module): (() => void) | undefined {
  const { Client, Pool, PGlite = driver } = driver;
  if (isPgPool(driver)) return () => patchPg(driver.Client.prototype, driver);
  if (Client && Pool) return () => patchPg(Client.prototype, Pool.prototype);
  const pglite = PGlite.prototype ?? driver;
  return isPGlite(pglite) ? () => patchPGlite(pglite) : undefined;
}
