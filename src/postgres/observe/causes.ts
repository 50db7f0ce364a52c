import { INSTALL } from '../log.js';
import { labelOf } from '../options.js';
import type { Mention, Uses } from '../replies.js';
import type { WatchedTable } from '../tables.js';
import type { ShapeLookup } from './lookups.js';

/** Why a load's answers are not stored. No value of a statement may get into it. */
export interface Cause {
  /** Ends the sentence "A load …". Undefined for what is only counted. */
  readonly what?: string;
  readonly fix?: string;
  /** Whether `trust` lifts it. */
  readonly isTrustable: boolean;
  readonly error?: unknown;
}

const BYPASS =
  "Give the cache a bypass that is true for such a request. Under Apollo, a loader's context shows what a resolver assigns only with keyloaderPlugin.";

export const CAUSES = {
  written: {
    what: 'ran in a transaction that has written',
    fix: `Let batch functions only read. ${BYPASS}`,
    isTrustable: false,
  },
  snapshot: {
    what: 'ran in an earlier transaction above READ COMMITTED',
    fix: BYPASS,
    isTrustable: false,
  },
  lag: { isTrustable: false },
  told: { isTrustable: false },
  foreignStandby: {
    what: 'ran on a standby whose replay the feed cannot check',
    fix: "Read a standby of the feed's database through pg, or read the primary.",
    isTrustable: false,
  },
  pooledStandby: {
    what: 'ran on a standby behind a pooler, which may send it to another than the one that the feed has checked',
    fix: 'Connect to the standby directly, or read the primary.',
    isTrustable: false,
  },
  elsewhere: {
    what: 'read another database than that of its feed',
    fix: "List a table of a feed on that database. With postgres.js, give the feed's db the same host and port.",
    isTrustable: true,
  },
  session: {
    what: 'ran with a role or a search_path that the feed could not learn',
    fix: 'Set those by SET, with their values in the text.',
    isTrustable: true,
  },
  misresolved: {
    what: 'read another table than its names give under the search_path that the feed knows of',
    fix: "Give the tables' schemas in the query, or set the search_path by SET.",
    isTrustable: true,
  },
  twin: {
    what: 'named a table that several schemas have, on a connection that cannot be asked for its search_path',
    fix: "Give the table's schema in the query, or set the search_path by SET.",
    isTrustable: true,
  },
  temporary: {
    what: 'ran on a connection that has temporary tables, which may hide others',
    fix: 'Drop them before the connection goes back to its pool.',
    isTrustable: true,
  },
  opaque: {
    what: 'sent a statement other than a query, such as CALL, EXECUTE or FETCH',
    fix: 'Send the SELECT itself.',
    isTrustable: true,
  },
  unseen: {
    what: 'sent no query that the feed saw, and read no cache',
    fix: 'If its driver is bundled, name that: postgresFeed({ db, drivers: [pg] }). Do not let it answer from a memo.',
    isTrustable: true,
  },
  memo: {
    what: 'called a DataLoader that is not shared, and so may answer from its own memory',
    fix: 'Give that loader the shared option, or send the query itself.',
    isTrustable: true,
  },
  now: {
    what: "took 'now', 'today' or the like for a time",
    fix: 'Pass the moment as a filter or in args, rounded, or compare times in the resolver.',
    isTrustable: true,
  },
} satisfies Record<string, Cause>;

const UNWATCHABLE: Readonly<Record<string, string>> = {
  m: 'materialized view',
  f: 'foreign table',
  S: 'sequence',
};

export function unwatched(mention: Mention, [named]: readonly WatchedTable[]): Cause {
  const kind = UNWATCHABLE[mention.kind];
  const what = `read the ${kind ?? 'table'} ${labelOf(mention)}`;
  if (kind !== undefined)
    return {
      what: `${what}, whose changes no trigger sees`,
      fix: 'Read watched tables in its place.',
      isTrustable: true,
    };
  if (named !== undefined)
    return { what: `${what}, whose changes are not being logged`, fix: INSTALL, isTrustable: true };
  const [name, schema] = [mention.name, mention.schema].map((each) => JSON.stringify(each));
  return {
    what: `${what}, which the feed does not watch`,
    fix: `Add feed.watch(${name}, { schema: ${schema} }) before feed.install().`,
    isTrustable: true,
  };
}

const FUNCTIONS = {
  clock: ['which looks at the clock', CAUSES.now.fix],
  volatile: [
    'which is volatile',
    'Leave it out of the query. One of your own that only reads can be LANGUAGE sql STABLE.',
  ],
  unknown: [
    'whose reads cannot be known',
    'Make it one query in LANGUAGE sql STABLE, into which the feed can look.',
  ],
} as const;

export function unfollowable({ name, problem }: Uses['functions'][number]): Cause {
  const [why, fix] = FUNCTIONS[problem];
  return { what: `used ${name}, ${why}`, fix, isTrustable: true };
}

/** By SQLSTATE. */
const LOOKUP_FIXES: Readonly<Record<string, string>> = {
  '25006':
    "Turn default_transaction_read_only off for the feed's role: it makes a temporary function, and rolls that back.",
  '42501':
    "Grant the feed's role TEMPORARY on the database, USAGE on the schemas of the search_path, and EXECUTE on the functions in logSchema.",
};

export function unanswered({ uses, cause, isRefused }: ShapeLookup): Cause {
  const state = uses?.failure ?? (cause as { code?: unknown } | undefined)?.code;
  const how = typeof state === 'string' && /^\w{5}$/.test(state) ? ` (SQLSTATE ${state})` : '';
  const usual = isRefused
    ? 'Cast its parameters, as in $1::int, and see that the feed can name its tables.'
    : 'Check the database, and that db has a free connection.';
  return {
    what: `sent a query, and the server did not say ${uses || cause ? '' : 'within two seconds '}what that reads${how}`,
    fix: LOOKUP_FIXES[String(state)] ?? usual,
    isTrustable: isRefused,
    error: cause,
  };
}

export function fault(error: unknown): Cause {
  return {
    what: 'could not be observed (see cause)',
    fix: 'Please report that.',
    isTrustable: false,
    error,
  };
}
