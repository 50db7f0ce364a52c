import { type Duration, parsePositiveDuration } from '../common/duration.js';
import { KeyloaderError } from '../common/errors.js';
import { badOption, checkOptions } from '../common/options.js';
import type { RowCodec } from '../store/types.js';
import { type ClassCodecs, parseClasses, type TierClasses } from './classes.js';

/** How a tier names and encodes its records, and how long it is waited for. */
export interface TierOptions {
  /** Sets this application's records and invalidations apart from others', such as `'shop-staging'`. */
  prefix: string;
  /** An id of this build, such as its commit. Versions share invalidations, and never rows. */
  version: string | number;
  /** The longest that a read or an invalidation waits for the tier. Default: `'100ms'`. */
  timeout?: Duration;
  /** The value objects that rows may hold, by name: `{ Decimal, ObjectId }`. */
  classes?: TierClasses;
  /** Turns rows into bytes of your own format. `decode` must give a plain object, unless `freeze` is off. */
  codec?: RowCodec<object>;
}

/** @internal */
export interface TierSettings {
  readonly prefix: string;
  readonly version: string;
  readonly timeout: number;
  /** The most rows of lists that one read takes. A longer list is not stored. */
  readonly listRows: number;
  readonly classes: ClassCodecs;
  readonly codec: RowCodec<object> | undefined;
}

// A read that is too large to end in time would open the breaker each time that it is tried, and
// Redis serves nobody else meanwhile.
const LIST_ROWS_PER_MS = 50;
const MAX_LIST_ROWS = 20_000;

/** How each tier's call begins, for a refusal that prints it. */
const CALLS = { redisTier: 'redisTier({ client,', keyValueTier: 'keyValueTier(store, {' };

/** @internal `own` are the further options of the tier that `where` names. */
export function parseTierOptions(
  where: keyof typeof CALLS,
  options: TierOptions,
  own: readonly string[] = [],
): TierSettings {
  checkOptions(where, options, [...own, 'prefix', 'version', 'timeout', 'classes', 'codec']);
  const { prefix, version, timeout = '100ms', codec } = options;
  if (prefix === undefined || version === undefined) throw unnamed(where, options);
  if (typeof prefix !== 'string' || prefix === '') {
    throw badOption(`${where}: prefix`, `text, such as your application's name`, prefix);
  }
  // An empty one is a build id that was never set.
  if (typeof version === 'string' ? version === '' : !Number.isFinite(version)) {
    throw badOption(`${where}: version`, 'a number or text that is not empty', version);
  }
  const isCodec = typeof codec?.encode === 'function' && typeof codec.decode === 'function';
  if (codec !== undefined && !isCodec) {
    throw badOption(`${where}: codec`, 'an object with encode(row) and decode(bytes)', codec);
  }
  const limit = parsePositiveDuration(`${where}: timeout`, timeout);
  return {
    prefix,
    version: String(version),
    timeout: limit,
    listRows: Math.min(Math.ceil(limit * LIST_ROWS_PER_MS), MAX_LIST_ROWS),
    classes: parseClasses(`${where}: classes`, options.classes),
    codec,
  };
}

function unnamed(where: keyof typeof CALLS, { prefix, version }: TierOptions): KeyloaderError {
  const literal = (given: unknown, otherwise: string): string =>
    typeof given === 'string' ? `'${given}'` : typeof given === 'number' ? `${given}` : otherwise;
  const line = (somePrefix: string, someVersion: string): string =>
    `${CALLS[where]} prefix: ${literal(prefix, somePrefix)}, version: ${literal(version, someVersion)} })`;
  const lacks = [
    ...(prefix === undefined ? ['a prefix, or another application could be given its rows'] : []),
    ...(version === undefined ? ['a version, or a new build could be given rows of the old'] : []),
  ];
  return new KeyloaderError(
    'BAD_CONFIG',
    `${where} needs ${lacks.join(', and ')}. Write: ${line(`'my-app'`, 'buildId')}. ` +
      `The prefix 'keyloader' and the version 1 open what was stored without them, and only ` +
      `processes with one prefix invalidate each other. So beside processes that run without, ` +
      `write: ${line(`'keyloader'`, '1')}.`,
  );
}
