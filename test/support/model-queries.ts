export const TENANTS = ['a', 'b'];
export const LOCALES = [undefined, 'fr'];
export const PAGES = [undefined, 0, 1];
export const UNIQUE = ['id', 'login', 'email'];
/** By key. A row can change its team but not its site, and is always among `all`. */
export const VALUES = {
  id: [1, 2, 3],
  login: ['ann', 'bob', 'cy', 'di'],
  email: ['x', 'y', 'z', 'w'],
  team: ['red', 'blue'],
  site: ['east', 'west'],
  all: [[]],
};
export const GROUP_KEYS = ['team', 'site', 'all'];

/** Each with its `per`. A digest changes with every write to its group, and a count does not. */
export const AGGREGATES = {
  teamCount: 'team',
  teamDigest: 'team',
  siteDigest: 'site',
  allDigest: 'all',
};
export const CONNECTIONS = { teamPage: 'team', sitePage: 'site', allPage: 'all' };
const PER = { ...AGGREGATES, ...CONNECTIONS };

export const PLAIN_NAMES = [...UNIQUE, 'team'];
export const NAMES = [...UNIQUE, ...GROUP_KEYS, ...Object.keys(PER)];

/** The key whose values a read by this name takes. */
export const keyOf = (by) => PER[by] ?? by;
export const valueIn = (row, by) => (keyOf(by) === 'all' ? [] : row[keyOf(by)]);
export const isIn = (row, { by, value }) => keyOf(by) === 'all' || row?.[keyOf(by)] === value;

/**
 * What one state of the table gives for a query. A page holds one row. A transaction has removed
 * one row and signed all the others, so any leak from it shows. A row's `score` stands for data in
 * another table: aggregates and connections show it, and the entity does not.
 */
export function answer(state, query) {
  const { tenant, transaction, locale, by, page } = query;
  const signature = { tenant, locale, ...(transaction && { uncommitted: transaction.name }) };
  const group = state
    .filter((row) => row.tenant === tenant && isIn(row, query) && row.id !== transaction?.removed)
    .sort((a, b) => a.id - b.id);
  const rows = group.map((row) => ({ ...entityOf(row), ...signature }));
  if (UNIQUE.includes(by)) return rows[0] ?? null;
  const shown = page === undefined ? rows : rows.slice(page, page + 1);
  if (GROUP_KEYS.includes(by)) return shown;
  if (by === 'teamCount') return group.slice(page).length;

  if (keyOf(by) === 'site' && group.length === 0) return null;
  const versions = group.map(({ id, revision, score }) => `${id}.${revision}.${score}`);
  const digest = { ...signature, page, versions };
  if (by in AGGREGATES) return digest;
  const pageInfo = { hasNextPage: page + 1 < group.length };
  return withRows(by, { digest, totalCount: group.length, pageInfo }, shown);
}

export const entityOf = ({ score: _, ...entity }) => entity;

/** A list or a connection with other rows. Each connection has one of the three shapes. */
export function withRows(by, result, rows) {
  if (!(by in CONNECTIONS)) return rows;
  const edges = rows.map((node) => ({ cursor: `after ${node.id}`, node }));
  const shapes = {
    teamPage: { edges },
    sitePage: { nodes: rows },
    allPage: { edges, nodes: rows },
  };
  return result && { ...result, ...shapes[by] };
}

export function rowsOf(by, result) {
  if (result === null || by in AGGREGATES) return [];
  if (by in CONNECTIONS) return result.nodes ?? result.edges.map((edge) => edge.node);
  return [result].flat();
}

/** Every query by these names that can be made outside a transaction, in runs of one view. */
export const queriesOf = (tenants, names, values = VALUES) =>
  tenants.flatMap((tenant) =>
    LOCALES.flatMap((locale) =>
      names.flatMap((by) =>
        (UNIQUE.includes(by) ? [undefined] : PAGES).flatMap((page) =>
          values[keyOf(by)].map((value) => ({ tenant, locale, by, value, page })),
        ),
      ),
    ),
  );

export const optionsOf = ({ tenant, locale, by, page }, context = { tenant }) => ({
  context,
  args: { locale },
  filter: !UNIQUE.includes(by) && page !== undefined ? { page } : undefined,
});

export const nameOf = ({ tenant, locale, by, value, page }) =>
  [tenant, locale, by, value, UNIQUE.includes(by) ? undefined : page].join();

/**
 * The options of a cache of the model's type. `find(values, call)` gives an answer for each value,
 * and serves every batch function.
 */
export function typeOf({ scoped, groups }, find) {
  const type = {
    name: 'User',
    keys: { id: true, login: true, email: true, team: { unique: false } },
    scope: scoped ? (context) => context.tenant : 'global',
    load: async (values, call) =>
      (await find(values, call)).flatMap((result) => rowsOf(call.by, result)),
  };
  if (!groups) return type;
  const declare = (names) =>
    Object.fromEntries(Object.entries(names).map(([name, per]) => [name, { per, load: find }]));
  return {
    ...type,
    keys: { ...type.keys, site: { unique: false, immutable: true }, all: { fields: [] } },
    aggregates: declare(AGGREGATES),
    connections: declare(CONNECTIONS),
  };
}

/** A `find` that answers from one state. */
export const findIn = (state, values, { by, args, filter, context }) =>
  values.map((value) => answer(state, { ...context, ...args, ...filter, by, value }));
