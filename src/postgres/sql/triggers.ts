import { IS_PGLOGICAL_SUBSCRIBER, versionOf } from './catalog.js';
import { identifier, literal } from './quote.js';

/** Of `keyloader_<hash>_`, with which the names of all of one table's triggers begin. */
export const PREFIX_LENGTH = 27;

/** A statement trigger misses the writes that name a partition or a parent, and those of a logical replica. */
const MISSES_STATEMENTS = `(c.relkind = 'p'
      OR EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid)
      OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
      OR EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid) OR ${IS_PGLOGICAL_SUBSCRIBER})`;

/** From 17, a MERGE may stand in a CTE. Until 17.8 and 18.2, rows could then be missing from the transition tables. */
const LOSES_MERGED_ROWS = `current_setting('server_version_num')::integer <@ '{[170000,170008), [180000,180002)}'::int4multirange`;

/** The columns that a row of pg_trigger logs, as a JSON array. Null for a bare trigger. */
export function columnsOf(trigger: string): string {
  return `convert_from(substring(${trigger}.tgargs FOR length(${trigger}.tgargs) - 1), current_setting('server_encoding')::name)::jsonb -> 'columns'`;
}

function works(table: string, name: string): string {
  return `EXISTS (SELECT FROM pg_trigger g WHERE g.tgrelid = ${table} AND g.tgname = (${name})::name AND g.tgenabled = 'A')`;
}

/**
 * The triggers that a table needs, on itself and on all that inherit from it, and how they stand.
 * A row trigger misses nothing, so one that is there will do after its reason has gone.
 * It gives none if any of them is no local table.
 */
export function triggersFunction(logSchema: string): string {
  return `
CREATE OR REPLACE FUNCTION ${identifier(logSchema)}.feed_triggers(watched oid)
RETURNS TABLE (member oid, source text, name name, event text, is_clone boolean, works boolean, columns jsonb, version text)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off
SET plan_cache_mode = force_generic_plan AS $body$
BEGIN
  RETURN QUERY
  WITH RECURSIVE family(id) AS (
    SELECT watched UNION SELECT i.inhrelid FROM pg_inherits i JOIN family f ON i.inhparent = f.id WHERE NOT i.inhdetachpending
  ), root AS (
    SELECT title, prefix, ${MISSES_STATEMENTS}
      OR ${LOSES_MERGED_ROWS}
      OR ${works('c.oid', "prefix || 'row'")} AS by_row
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace, format('%I.%I', n.nspname, c.relname) title,
      concat('keyloader_', left(encode(sha256(convert_to(format('%I.%s', ${literal(logSchema)}, title), 'UTF8')), 'hex'), 16), '_') prefix
    WHERE c.oid = watched
      AND NOT EXISTS (SELECT FROM pg_class WHERE oid = ANY (ARRAY(SELECT id FROM family)) AND relkind NOT IN ('r', 'p'))
  ), needed AS (
    SELECT r.title, kind, (r.prefix || kind)::name AS trigger_name
    FROM root r, unnest(CASE WHEN r.by_row THEN ARRAY['row'] ELSE ARRAY['insert', 'update', 'delete'] END) kind
  )
  SELECT m.oid, needed.title, needed.trigger_name, needed.kind, m.relispartition AND m.oid <> watched,
    coalesce(t.tgenabled = 'A', false), ${columnsOf('t')}, ${versionOf('m')}
  FROM pg_class m CROSS JOIN needed
  LEFT JOIN LATERAL (
    SELECT g.tgenabled, g.tgargs FROM pg_trigger g WHERE g.tgrelid = m.oid AND g.tgname = needed.trigger_name LIMIT 1
  ) t ON true
  WHERE m.oid = ANY (ARRAY(SELECT id FROM family))
  ORDER BY m.oid <> watched, m.oid, needed.kind;
END $body$;`;
}

/** The same for a table of which it is enough to hear that it has changed: one trigger, which reads no row. */
export function bareTriggersFunction(logSchema: string): string {
  const at = identifier(logSchema);
  return `
CREATE OR REPLACE FUNCTION ${at}.feed_bare_triggers(watched oid)
RETURNS TABLE (member oid, source text, name name, event text, is_clone boolean, works boolean)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $body$
  SELECT t.member, t.source, (prefix || kind)::name, kind, t.is_clone, ${works('t.member', 'prefix || kind')}
  FROM ${at}.feed_triggers(watched) t, left(t.name, ${PREFIX_LENGTH}) prefix, LATERAL (
    SELECT CASE WHEN ${MISSES_STATEMENTS} OR ${works('c.oid', "prefix || 'any_row'")} THEN 'any_row' ELSE 'any' END
    FROM pg_class c WHERE c.oid = watched
  ) k(kind)
  WHERE t.event IN ('row', 'insert')
  ORDER BY t.member <> watched, t.member
$body$;`;
}
