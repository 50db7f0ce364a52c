import { badOption } from '../../common/options.js';
import { isPgPool } from '../own-pool.js';
import { forgetSockets } from './endpoints.js';
import { loadedDrivers, onDriverLoaded } from './modules.js';
import { unpatchAll } from './patch.js';
import { patchPg } from './pg.js';
import { isPGlite, patchPGlite } from './pglite.js';
import { followPostgresJs } from './postgres-js.js';
import { forgetSessions } from './sessions.js';

export { importPGlite } from './modules.js';

interface Module {
  readonly Client?: { readonly prototype: object };
  readonly Pool?: { readonly prototype: object };
  readonly PGlite?: { readonly prototype: object };
  readonly prototype?: object;
}

let isObserving = false;

/** For the first feed of a process, and after the last. */
export function observeDrivers(isOn: boolean): void {
  isObserving = isOn;
  followPostgresJs(isOn);
  if (isOn) onDriverLoaded(patchDriver);
  else unpatchAll();
  forgetSessions();
  forgetSockets();
}

export function checkDriver(driver: unknown): void {
  if (patcherOf(Object(driver)) === undefined)
    throw badOption('postgresFeed: each of drivers', 'the pg module, or PGlite', driver);
}

/** Patches those that are drivers, and every copy of one that the process has loaded. */
export function patchDrivers(given: readonly object[]): void {
  for (const driver of [...given, ...loadedDrivers()]) patchDriver(driver);
}

function patchDriver(driver: unknown): void {
  if (isObserving) patcherOf(Object(driver))?.();
}

function patcherOf(driver: Module): (() => void) | undefined {
  const { Client, Pool, PGlite = driver } = driver;
  if (isPgPool(driver)) return () => patchPg(driver.Client.prototype, driver);
  if (Client && Pool) return () => patchPg(Client.prototype, Pool.prototype);
  const pglite = PGlite.prototype ?? driver;
  return isPGlite(pglite) ? () => patchPGlite(pglite) : undefined;
}
