// Expressions over the system catalogs. `table` is an alias of pg_class.

function triggersOf(table: string): string {
  return `ARRAY(SELECT concat(g.oid, ':', g.xmin) FROM pg_trigger g WHERE g.tgrelid = ${table}.oid AND starts_with(g.tgname, 'keyloader_'))`;
}

function policiesOf(table: string): string {
  return `CASE WHEN ${table}.relrowsecurity THEN ARRAY(SELECT concat(y.oid, ':', y.xmin) FROM pg_policy y WHERE y.polrelid = ${table}.oid) END`;
}

/** It changes with any TRUNCATE, and any DDL on the table itself, its schema, its triggers or its policies. */
export function versionOf(table: string): string {
  return `concat_ws(' ', ${table}.oid, ${table}.xmin, ${table}.relfilenode, ${schemaVersion(`${table}.relnamespace`)},
    ${triggersOf(table)}, ${policiesOf(table)})`;
}

/** It changes with a schema's name and its grants. */
export function schemaVersion(oid: string): string {
  return `(SELECT space.xmin FROM pg_namespace space WHERE space.oid = ${oid})`;
}

/** Memberships and the like say what a role may read, and which policies bind it. */
export const ROLES_VERSION = `(SELECT concat(count(*), ':', sum(xmin::text::bigint)) FROM pg_auth_members),
  (SELECT sum(oid::bigint * (1 + (rolsuper OR rolbypassrls)::int + 2 * rolinherit::int)) FROM pg_roles WHERE rolsuper OR rolbypassrls OR NOT rolinherit)`;

/** Its own tables are closed to most roles, but each of its subscriptions has an origin. */
export const IS_PGLOGICAL_SUBSCRIBER = `(EXISTS (SELECT FROM pg_extension WHERE extname = 'pglogical')
  AND EXISTS (SELECT FROM pg_replication_origin WHERE starts_with(roname, 'pgl_')))`;

/** Of a column whose values have one form, by its type or that of its domain. */
export const KIND = `(SELECT CASE coalesce(nullif(y.typbasetype, 0), y.oid)::regtype::text
              WHEN 'smallint' THEN 'integer' WHEN 'integer' THEN 'integer' WHEN 'bigint' THEN 'bigint' WHEN 'uuid' THEN 'uuid'
              WHEN 'text' THEN 'text' WHEN 'character varying' THEN 'text' END
              FROM pg_type y WHERE y.oid = atttypid
                AND NOT EXISTS (SELECT FROM pg_collation WHERE oid = attcollation AND NOT collisdeterministic))`;

/** The oid of the table that a JSON object names by `schema` and `name`, or null. */
export function tableNamed(json: string): string {
  return `to_regclass(concat_ws('.', quote_ident(${json} ->> 'schema'), quote_ident(${json} ->> 'name')))::oid`;
}

/** An index leaves its table's row in pg_class as it is. Unique ones matter only while one is partial. */
export function uniqueIndexesVersion(oid: string): string {
  return `(SELECT CASE WHEN bool_or(i.indpred IS NOT NULL) THEN sum(i.indexrelid::bigint) END
          FROM pg_index i WHERE i.indrelid = ${oid} AND i.indisunique AND i.indisvalid)`;
}

/** A table's unique indexes, as JSON. */
export function uniqueIndexes(oid: string): string {
  return `(SELECT jsonb_agg(jsonb_build_object('name', (SELECT relname FROM pg_class WHERE oid = i.indexrelid),
            'columns', array_remove((i.indkey::int2[])[0:i.indnkeyatts - 1], 0::int2) || ${columnsIn('i.indexprs')},
            'tested', ${columnsIn('i.indpred')}) ORDER BY i.indexrelid)
          FROM pg_index i WHERE i.indrelid = ${oid} AND i.indisunique AND i.indisvalid)`;
}

/** The numbers of the columns in a stored expression. pg_get_expr would wait for a lock on the table. */
function columnsIn(tree: string): string {
  return `ARRAY(SELECT m[1]::int2 FROM regexp_matches(${tree}::text, ':varattno ([0-9]+)', 'g') m)`;
}
