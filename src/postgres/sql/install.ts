import type { TableName } from '../options.js';
import { tableNamed } from './catalog.js';
import { grantToPollers, revokeAll, revokeDefaults } from './grants.js';
import { gently, lock, lockOutWriters, outlastVacuum } from './locks.js';
import { FORMAT, logTables, OLDEST_FORMAT, pruneFunction, recordFunction } from './log.js';
import { parseFunction } from './parse.js';
import { pollFunction } from './poll.js';
import { positionFunction } from './position.js';
import { identifier, literal } from './quote.js';
import { bareTriggersFunction, columnsOf, PREFIX_LENGTH, triggersFunction } from './triggers.js';
import { usesFunction } from './uses.js';
import { versionsFunction } from './versions.js';

export interface WatchedColumns extends TableName {
  /** Those of them that the table has are logged. With null, a bare trigger will do. */
  readonly columns: readonly string[] | null;
}

/** Those that format 1 lacks. */
const ADDED_FUNCTIONS = {
  feed_bare_triggers: bareTriggersFunction,
  feed_position: positionFunction,
  feed_versions: versionsFunction,
  feed_parse: parseFunction,
  feed_uses: usesFunction,
};
const FUNCTIONS = {
  feed_record: recordFunction,
  feed_prune: pruneFunction,
  feed_triggers: triggersFunction,
  feed_poll: pollFunction,
  ...ADDED_FUNCTIONS,
};
const OURS = 'Made by keyloader, which drops it when it is uninstalled.';

/** One statement, which adds what is missing and takes no lock on a table that lacks nothing. */
export function installSql(logSchema: string, watches: readonly WatchedColumns[]): string {
  const at = identifier(logSchema);
  const declarations = `watches jsonb := ${literal(JSON.stringify(watches))}::jsonb;
  watch jsonb; watched oid; members oid[]; prefix text; logged jsonb; wanted jsonb; is_bare boolean;
  needed record; lacking oid[]; command text;`;
  const functions = Object.values(FUNCTIONS).map((sqlOf) => sqlOf(logSchema));
  return gently(
    declarations,
    `
IF current_setting('server_version_num')::integer < 140000 THEN
  RAISE 'the feed needs PostgreSQL 14 or later, and this is %. Upgrade the server', current_setting('server_version');
END IF;
IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(logSchema)}::name) THEN
  CREATE SCHEMA ${at};
  COMMENT ON SCHEMA ${at} IS '${OURS}';
END IF;
IF NOT EXISTS (${functionNamed(logSchema, 'feed_format')}) THEN
${logTables(logSchema)}
${revokeAll(logSchema)}
END IF;
IF ${at}.feed_format() NOT BETWEEN ${OLDEST_FORMAT} AND ${FORMAT} THEN
  RAISE 'the log is of format %, and this release knows format ${FORMAT}. Upgrade keyloader', ${at}.feed_format();
END IF;
IF NOT EXISTS (${functionNamed(logSchema, 'feed_poll')}
    AND substring(obj_description(p.oid, 'pg_proc') FROM '[0-9]+')::integer >= ${FORMAT}) THEN
${functions.join('\n')}
${grantToPollers(logSchema, Object.keys(ADDED_FUNCTIONS))}
${revokeDefaults(logSchema)}
END IF;

lacking := '{}';
${forEachLacking(logSchema, 'lacking := lacking || needed.member;')}
IF lacking <> '{}' THEN
${lockOutWriters('lacking')}
${forEachLacking(logSchema, `IF needed.event IS NULL THEN ${DROP_TRIGGER} ELSE ${createTrigger(logSchema)} END IF;`)}
END IF;
${commentOnTriggers(logSchema)}`,
  );
}

/**
 * Runs `step` for each `needed` trigger that is missing, disabled, or lacks some of the `wanted` columns.
 * Then it runs it, with no `event`, for each trigger whose place those take.
 */
function forEachLacking(logSchema: string, step: string): string {
  const at = identifier(logSchema);
  return `FOR watch IN SELECT jsonb_array_elements(watches) LOOP
  watched := ${tableNamed('watch')};
  SELECT array_agg(t.member), min(left(t.name, ${PREFIX_LENGTH})) INTO members, prefix FROM ${at}.feed_triggers(watched) t;
  IF members IS NULL THEN
    RAISE 'there is no table %. Create it first, or give its schema. For a view, or a table with a foreign one below it, watch its local tables',
      concat_ws('.', watch -> 'schema' #>> '{}', watch ->> 'name');
  END IF;
  SELECT jsonb_agg(DISTINCT column_name) INTO logged FROM pg_trigger g, jsonb_array_elements(${columnsOf('g')}) column_name
  WHERE g.tgrelid = ANY (members) AND starts_with(g.tgname, prefix);
  SELECT coalesce(jsonb_agg(DISTINCT column_name), '[]') INTO wanted FROM (
    SELECT attname::text FROM pg_attribute WHERE attrelid = watched AND attnum > 0 AND watch -> 'columns' @> to_jsonb(attname::text)
    UNION SELECT jsonb_array_elements_text(logged)
  ) every_column(column_name);
  is_bare := watch ->> 'columns' IS NULL AND logged IS NULL;
  FOR needed IN
    WITH due AS (
      SELECT t.member, t.source, t.name, t.event, t.is_clone, t.works AND t.columns @> wanted AS works
      FROM ${at}.feed_triggers(watched) t WHERE NOT is_bare
      UNION ALL SELECT * FROM ${at}.feed_bare_triggers(watched) WHERE is_bare
    )
    SELECT * FROM due WHERE works IS NOT TRUE
    UNION ALL
    SELECT g.tgrelid, NULL, g.tgname, NULL, g.tgparentid <> 0, NULL FROM pg_trigger g
    WHERE g.tgrelid = ANY (members) AND starts_with(g.tgname, prefix) AND g.tgenabled <> 'D' AND g.tgname NOT IN (SELECT name FROM due)
  LOOP
    ${step}
  END LOOP;
END LOOP;`;
}

/** Only dropping has to wait for readers, and a long one is no reason to fail. */
const DROP_TRIGGER = `
    CONTINUE WHEN needed.is_clone;
    BEGIN
      ${lock('needed.member', 'ACCESS EXCLUSIVE')}
      EXECUTE format('DROP TRIGGER IF EXISTS %I ON %s', needed.name, needed.member::regclass);
    EXCEPTION WHEN lock_not_available THEN
      EXECUTE format('ALTER TABLE %s DISABLE TRIGGER %I', needed.member::regclass, needed.name);
    END;`;

/**
 * Above READ COMMITTED, it cannot see what another has installed while it waited its turn, and would
 * undo that. So it fails if a trigger that it took for missing is there, or if it sees the one that it
 * has replaced beside its own, which shows that another had replaced that first.
 */
function createTrigger(logSchema: string): string {
  const found = 'FROM pg_trigger WHERE tgrelid = needed.member AND tgname = needed.name';
  return `
    IF NOT needed.is_clone THEN
      EXECUTE format('CREATE %s TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION %I.feed_record(%L)',
        CASE WHEN EXISTS (SELECT ${found}) THEN 'OR REPLACE' END, needed.name,
        CASE WHEN needed.event IN ('row', 'any', 'any_row') THEN 'insert OR update OR delete' ELSE needed.event END,
        needed.member::regclass,
        CASE needed.event WHEN 'row' THEN 'FOR EACH ROW' WHEN 'any_row' THEN 'FOR EACH ROW'
          WHEN 'insert' THEN 'REFERENCING NEW TABLE AS new_rows'
          WHEN 'delete' THEN 'REFERENCING OLD TABLE AS old_rows'
          WHEN 'update' THEN 'REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows' END,
        ${literal(logSchema)},
        jsonb_strip_nulls(jsonb_build_object('source', needed.source, 'columns', CASE WHEN NOT is_bare THEN wanted END)));
    END IF;
    IF (SELECT count(*) ${found}) > 1 THEN
      RAISE serialization_failure USING MESSAGE = 'another installation has changed the triggers meanwhile. Run this one again';
    END IF;
    -- A partition follows its parent, and on version 14 only a superuser may alter its trigger.
    CONTINUE WHEN EXISTS (SELECT ${found} AND tgenabled = 'A');
    -- Otherwise session_replication_role = replica would skip it.
    EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', needed.member::regclass, needed.name);`;
}

/** A dump of one table has its triggers and their comments, and not their function. */
function commentOnTriggers(logSchema: string): string {
  const comment = `Made by keyloader. To restore a dump of this table alone, first restore the schema ${logSchema}. Or pass over the errors about this trigger, and run feed.install() afterwards.`;
  return `FOR command IN
  SELECT format('COMMENT ON TRIGGER %I ON %s IS %L', g.tgname, g.tgrelid::regclass, ${literal(comment)})
  FROM pg_trigger g JOIN pg_class c ON c.oid = g.tgrelid
  WHERE g.tgrelid = ANY (ARRAY(SELECT ${tableNamed('given')} FROM jsonb_array_elements(watches) given))
    AND g.tgfoid IN (${functionNamed(logSchema, 'feed_record')})
    AND obj_description(g.oid, 'pg_trigger') IS NULL AND pg_has_role(c.relowner, 'USAGE')
LOOP
  BEGIN
    EXECUTE command;
  -- Above READ COMMITTED, another may have dropped it unseen.
  EXCEPTION WHEN undefined_object THEN NULL;
  END;
END LOOP;`;
}

export function uninstallSql(logSchema: string): string {
  const at = identifier(logSchema);
  const functions = ['feed_format', ...Object.keys(FUNCTIONS)].map((name) => `${at}.${name}`);
  return gently(
    'tables oid[];',
    `
IF EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(logSchema)}::name) THEN
  tables := ARRAY(SELECT c.oid FROM pg_class c JOIN pg_namespace s ON s.oid = c.relnamespace
    WHERE (s.nspname = ${literal(logSchema)}::name AND c.relname = 'feed_log'
        OR c.oid IN (SELECT tgrelid FROM pg_trigger WHERE tgfoid IN (${functionNamed(logSchema, 'feed_record')})))
      AND has_table_privilege(c.oid, 'UPDATE') AND has_schema_privilege(s.oid, 'USAGE'));
  ${outlastVacuum('tables')}
  -- The triggers go with their function.
  DROP FUNCTION IF EXISTS ${at}.feed_record CASCADE;
  DROP FUNCTION IF EXISTS ${functions.join(', ')};
  DROP TABLE IF EXISTS ${at}.feed_log, ${at}.feed_state, ${at}.feed_checkpoints;
END IF;
IF EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(logSchema)}::name AND obj_description(oid, 'pg_namespace') = '${OURS}') THEN
  BEGIN
    DROP SCHEMA ${at};
  EXCEPTION WHEN dependent_objects_still_exist THEN NULL;
  END;
END IF;`,
  );
}

function functionNamed(logSchema: string, name: string): string {
  return `SELECT p.oid FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
    WHERE n.nspname = ${literal(logSchema)}::name AND p.proname = '${name}'`;
}
