import type { TableName } from '../options.js';
import {
  FORMAT,
  LOCK,
  LOCKS,
  logTables,
  OLDEST_FORMAT,
  pruneFunction,
  recordFunction,
} from './log.js';
import { bareTriggersFunction, pollFunction, positionFunction, triggersFunction } from './poll.js';
import { identifier, literal } from './quote.js';
import { parseFunction, usesFunction, versionsFunction } from './uses.js';

export interface WatchedColumns extends TableName {
  /** Those of them that the table has are logged. With null, a bare trigger will do. */
  readonly columns: readonly string[] | null;
}

const FUNCTIONS = [
  recordFunction,
  pruneFunction,
  triggersFunction,
  bareTriggersFunction,
  positionFunction,
  pollFunction,
  versionsFunction,
  parseFunction,
  usesFunction,
];
const FUNCTION_NAMES =
  'uses parse versions poll position bare_triggers triggers prune format'.split(' ');
const OURS = 'Made by keyloader, which drops it when it is uninstalled.';
const LOCK_TRIES = 100;

/** One statement, which adds what is missing and takes no lock on a table that lacks nothing. */
export function installSql(logSchema: string, watches: readonly WatchedColumns[]): string {
  const at = identifier(logSchema);
  const declarations = `watches jsonb := ${literal(JSON.stringify(watches))}::jsonb;
  watch jsonb; watched oid; wanted jsonb; is_bare boolean; has_rows boolean; needed record; lacking oid[]; began timestamptz;`;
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
IF NOT ${isInstalled(logSchema)} THEN
${logTables(logSchema)}
END IF;
IF ${at}.feed_format() NOT BETWEEN ${OLDEST_FORMAT} AND ${FORMAT} THEN
  RAISE 'the log is of format %, and this release knows format ${FORMAT}. Upgrade keyloader', ${at}.feed_format();
END IF;
IF NOT EXISTS (SELECT FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
  WHERE n.nspname = ${literal(logSchema)}::name AND p.proname = 'feed_poll'
    AND substring(obj_description(p.oid, 'pg_proc') FROM '[0-9]+')::integer >= ${FORMAT}) THEN
${FUNCTIONS.map((sqlOf) => sqlOf(logSchema)).join('\n')}
END IF;

lacking := '{}';
${forEachLacking(logSchema, 'lacking := lacking || needed.member;')}
-- All locks come first, so that a try which fails has held them for only a moment. It stops waiting
-- for more well before a writer that waits for it would look for a deadlock, and be the one to fail.
began := clock_timestamp();
FOREACH watched IN ARRAY ARRAY(SELECT DISTINCT unnest(lacking) ORDER BY 1) LOOP
  EXECUTE format('LOCK ONLY %s IN SHARE ROW EXCLUSIVE MODE %s', watched::regclass,
    CASE WHEN clock_timestamp() > began + interval '250 ms' THEN 'NOWAIT' END);
END LOOP;
${forEachLacking(logSchema, createTrigger(logSchema))}`,
  );
}

/** Runs `step` for each `needed` trigger that is missing, disabled, or lacks some of the `wanted` columns. */
function forEachLacking(logSchema: string, step: string): string {
  const at = identifier(logSchema);
  return `FOR watch IN SELECT jsonb_array_elements(watches) LOOP
  watched := to_regclass(concat_ws('.', quote_ident(watch ->> 'schema'), quote_ident(watch ->> 'name')));
  IF NOT EXISTS (SELECT FROM ${at}.feed_triggers(watched)) THEN
    RAISE 'there is no table %. Create it first, or give its schema. For a view, or a table with a foreign one below it, watch its local tables',
      concat_ws('.', watch -> 'schema' #>> '{}', watch ->> 'name');
  END IF;
  SELECT coalesce(jsonb_agg(DISTINCT column_name), '[]') INTO wanted FROM (
    SELECT attname::text FROM pg_attribute WHERE attrelid = watched AND attnum > 0 AND watch -> 'columns' @> to_jsonb(attname::text)
    UNION SELECT jsonb_array_elements_text(t.columns) FROM ${at}.feed_triggers(watched) t
  ) every_column(column_name);
  is_bare := watch ->> 'columns' IS NULL;
  has_rows := (SELECT bool_and(t.works) FROM ${at}.feed_triggers(watched) t);
  FOR needed IN
    SELECT t.member, t.source, t.name, t.event, t.is_clone, false AS is_spare FROM ${at}.feed_triggers(watched) t
    WHERE NOT is_bare AND NOT coalesce(t.works AND t.columns @> wanted, false)
    UNION ALL
    -- Beside the others, a bare trigger would only make every change drop everything.
    SELECT t.member, t.source, t.name, t.event, t.is_clone, has_rows OR NOT is_bare FROM ${at}.feed_bare_triggers(watched) t
    WHERE t.works = (has_rows OR NOT is_bare)
  LOOP
    ${step}
  END LOOP;
END LOOP;`;
}

function createTrigger(logSchema: string): string {
  return `IF needed.is_spare THEN
      IF NOT needed.is_clone THEN EXECUTE format('DROP TRIGGER %I ON %s', needed.name, needed.member::regclass); END IF;
      CONTINUE;
    END IF;
    IF NOT needed.is_clone THEN
      EXECUTE format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION %I.feed_record(%L)', needed.name,
        CASE WHEN needed.event IN ('row', 'any', 'any_row') THEN 'insert OR update OR delete' ELSE needed.event END,
        needed.member::regclass,
        CASE needed.event WHEN 'row' THEN 'FOR EACH ROW' WHEN 'any_row' THEN 'FOR EACH ROW'
          WHEN 'insert' THEN 'REFERENCING NEW TABLE AS new_rows'
          WHEN 'delete' THEN 'REFERENCING OLD TABLE AS old_rows'
          WHEN 'update' THEN 'REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows' END,
        ${literal(logSchema)},
        jsonb_strip_nulls(jsonb_build_object('source', needed.source, 'columns', CASE WHEN NOT is_bare THEN wanted END)));
    END IF;
    -- A partition follows its parent, and on version 14 only a superuser may alter its trigger.
    CONTINUE WHEN EXISTS (SELECT FROM pg_trigger WHERE tgrelid = needed.member AND tgname = needed.name AND tgenabled = 'A');
    -- Otherwise session_replication_role = replica would skip it.
    EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', needed.member::regclass, needed.name);`;
}

export function uninstallSql(logSchema: string): string {
  const at = identifier(logSchema);
  return gently(
    '',
    `
IF EXISTS (SELECT FROM pg_namespace WHERE nspname = ${literal(logSchema)}::name) THEN
  -- The triggers go with their function.
  DROP FUNCTION IF EXISTS ${at}.feed_record CASCADE;
  DROP FUNCTION IF EXISTS ${FUNCTION_NAMES.map((name) => `${at}.feed_${name}`).join(', ')};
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

function isInstalled(logSchema: string): string {
  return `EXISTS (SELECT FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
  WHERE n.nspname = ${literal(logSchema)}::name AND p.proname = 'feed_format')`;
}

/**
 * Runs steps in one process at a time. Writes queue up behind DDL that waits for a table's lock, so
 * it waits only for a moment, lets go of all that it has, and tries again.
 */
function gently(declarations: string, steps: string): string {
  return `DO $keyloader$
DECLARE
  usual_timeout text := current_setting('lock_timeout');
  ${declarations}
BEGIN
PERFORM pg_advisory_xact_lock(${LOCKS}, ${LOCK.install});
PERFORM set_config('lock_timeout', '50ms', true);
FOR attempt IN 1..${LOCK_TRIES} LOOP
BEGIN
${steps}
EXIT;
EXCEPTION WHEN lock_not_available THEN
  IF attempt = ${LOCK_TRIES} THEN
    RAISE 'a long transaction holds a lock on a watched table. Try again when it has ended';
  END IF;
  PERFORM pg_sleep(0.25);
END;
END LOOP;
PERFORM set_config('lock_timeout', usual_timeout, true);
END $keyloader$;
`;
}
