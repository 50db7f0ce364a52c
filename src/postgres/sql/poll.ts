import {
  IS_PGLOGICAL_SUBSCRIBER,
  KIND,
  ROLES_VERSION,
  tableNamed,
  uniqueIndexes,
  uniqueIndexesVersion,
  versionOf,
} from './catalog.js';
import { FIRST_USER_OID, FORMAT, LOCK, LOCKS } from './log.js';
import { identifier, literal } from './quote.js';

/**
 * While this stays the same, no transaction has ended. A crash, after which transaction ids can be used
 * again, ends every backend, and above READ COMMITTED a snapshot may stay the same for ever.
 */
export const STAMP = `concat(pg_backend_pid(), pg_postmaster_start_time(), pg_current_snapshot(), current_setting('transaction_isolation'), current_setting('keyloader.polled', true))`;

const MAX_ENTRIES = 2000;
const MAX_POLL_BYTES = 1024 * 1024;

/**
 * One poll. Being STABLE, all of it runs in its caller's snapshot, which it gives back as the next
 * cursor. It reads the entries of the transactions that have ended between the two snapshots, so a
 * slow one is neither skipped nor in the way. DDL and TRUNCATE fire no trigger, and show in a
 * fingerprint of the catalog instead. It keeps its caller's search_path, to find tables by.
 */
export function pollFunction(logSchema: string): string {
  const at = identifier(logSchema);
  return `
CREATE OR REPLACE FUNCTION ${at}.feed_poll(known_epoch text, since pg_snapshot, tables jsonb) RETURNS text
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_generic_plan SET row_security = off
SET enable_seqscan = off SET enable_bitmapscan = off AS $body$
DECLARE
  present pg_snapshot := pg_current_snapshot();
  reply jsonb := jsonb_build_object('format', ${at}.feed_format(), 'snapshot', present::text,
    'installed', ${FORMAT},
    'stamp', CASE WHEN current_setting('transaction_isolation') = 'read committed' THEN ${STAMP} END,
    'wrote', pg_current_xact_id_if_assigned() IS NOT NULL OR current_setting('keyloader.polled', true) IS NOT DISTINCT FROM 'on');
  is_changed boolean := false;
  is_redefined boolean := false;
  system text;
  state record;
  log record;
  asked jsonb;
  watched oid;
  source_name text;
  fingerprint text;
  found_table record;
  has_unlogged boolean;
  entry record;
  ended xid8[];
  entries jsonb[];
  bytes integer;
  bytes_left integer := ${MAX_POLL_BYTES};
  whole boolean;
  report jsonb;
  reports jsonb[] := '{}';
BEGIN
  -- It lasts as long as the transaction, so a poll that finds it set is in an earlier one's.
  PERFORM set_config('keyloader.polled', 'on', true);
  IF pg_is_in_recovery() THEN RETURN reply || '{"standby": true}'; END IF;
  -- Its predicate locks on the log would make SERIALIZABLE writers fail.
  IF current_setting('transaction_isolation') = 'serializable' THEN RETURN reply || '{"serializable": true}'; END IF;
  -- A copy of the database has its epoch and its snapshots, and a pooler may turn to it at any time.
  SELECT concat(epoch, ' ', current_database()) AS epoch, prepared, floor INTO state
  FROM ${at}.feed_state WHERE started = pg_postmaster_start_time();
  IF NOT FOUND THEN RETURN reply; END IF;
  reply := reply || jsonb_build_object('epoch', state.epoch);
  IF known_epoch IS DISTINCT FROM state.epoch THEN since := NULL; is_redefined := true; END IF;
  -- No transaction has ended.
  IF since::text = present::text AND NOT (tables @> '[{"version": null}]' OR tables @> '[{"version": "unlogged"}]') THEN RETURN reply; END IF;
  IF pg_snapshot_xmax(since) NOT BETWEEN pg_snapshot_xmax(state.floor) AND pg_snapshot_xmax(present) THEN since := NULL; END IF;
  -- Some were running then. Their entries may have been pruned, or lost in a crash.
  IF pg_snapshot_xmin(since) < pg_snapshot_xmax(since) THEN
    SELECT array_agg(x), CASE WHEN NOT coalesce(bool_or(pg_visible_in_snapshot(x, state.floor) OR x::xid = ANY (state.prepared)), false) THEN since END
    INTO ended, since FROM pg_snapshot_xip(since) x WHERE pg_visible_in_snapshot(x, present);
  END IF;

  -- A TRUNCATE of the log empties it for older snapshots too. So it is locked, and its file is the present one.
  PERFORM FROM ${at}.feed_log LIMIT 0;
  -- A database that was made from a TEMPLATE differs from it only in its own oid.
  SELECT concat_ws(' ', c.oid, c.xmin, pg_relation_filenode(c.oid), n.xmin, p.oid, p.xmin,
      (SELECT oid FROM pg_database WHERE datname = current_database()),
      current_setting('server_version_num'), ${IS_PGLOGICAL_SUBSCRIBER},
      ${ROLES_VERSION}) AS version,
    has_table_privilege(p.proowner, c.oid, 'INSERT') AND has_schema_privilege(p.proowner, n.oid, 'USAGE') AS works
  INTO log FROM pg_namespace n
    JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = 'feed_log'
    JOIN pg_proc p ON p.pronamespace = n.oid AND p.proname = 'feed_record'
  WHERE n.nspname = ${literal(logSchema)}::name;

  -- This runs whenever any transaction has ended, so it is one statement for all tables, and a table
  -- without children is spared feed_triggers until its own rows in the catalog change.
  FOR asked, watched, source_name, fingerprint IN
    SELECT t.given, t.id, title.source,
      encode(sha256(convert_to(concat_ws(' ', log.version, log.works, title.source, title.version,
        ${uniqueIndexesVersion('t.id')},
        (SELECT sum(a.xmin::text::bigint + coalesce(CASE WHEN a.atttypid >= ${FIRST_USER_OID} THEN (
            SELECT sum(e.xmin::text::bigint) FROM pg_type y JOIN pg_enum e ON e.enumtypid IN (y.oid, y.typelem, y.typbasetype)
            WHERE y.oid = a.atttypid) END, 0))
          FROM pg_attribute a WHERE a.attrelid = t.id AND a.attnum > 0)), 'UTF8')), 'base64')
    FROM (SELECT given, place, ${tableNamed('given')} AS id
      FROM jsonb_array_elements(tables) WITH ORDINALITY each_table(given, place) OFFSET 0) t
    LEFT JOIN LATERAL (
      SELECT format('%s.%I', c.relnamespace::regnamespace, c.relname) AS source,
        CASE WHEN c.relhassubclass THEN (SELECT string_agg(f.version, ' ') FROM ${at}.feed_triggers(c.oid) f)
        ELSE concat_ws(' ', ${versionOf('c')},
          (SELECT true FROM pg_inherits WHERE inhrelid = c.oid LIMIT 1),
          (SELECT false FROM pg_subscription_rel WHERE srrelid = c.oid LIMIT 1))
        END AS version
      FROM pg_class c WHERE c.oid = t.id OFFSET 0
    ) title ON true
    ORDER BY t.place
  LOOP
    report := jsonb_build_object('version', fingerprint);

    IF fingerprint IS DISTINCT FROM asked ->> 'version' THEN
      is_redefined := true;
      SELECT min(t.source) AS source, bool_and(t.works) AS works, jsonb_agg(t.columns) AS logged
      INTO found_table FROM ${at}.feed_triggers(watched) t;
      -- The log may work again before a transaction commits that could not write to it.
      has_unlogged := coalesce(has_unlogged, EXISTS (SELECT FROM pg_locks
        WHERE locktype = 'advisory' AND (classid, objid, objsubid) = (${LOCKS}, ${LOCK.unlogged}, 2)
          AND database = (SELECT oid FROM pg_database WHERE datname = current_database())));
      report := jsonb_build_object('version', CASE WHEN has_unlogged THEN 'unlogged' ELSE fingerprint END, 'catalog', jsonb_build_object(
        'oid', watched::bigint,
        'isWatched', coalesce(log.works AND NOT has_unlogged
          AND (found_table.works OR (SELECT bool_and(t.works) FROM ${at}.feed_bare_triggers(watched) t)), false),
        'problem', CASE WHEN watched IS NULL THEN 'absent' WHEN found_table.source IS NULL THEN 'no table'
          WHEN log.works IS NOT TRUE OR has_unlogged THEN 'rights' WHEN NOT found_table.works THEN 'triggers' END,
        'uniqueIndexes', ${uniqueIndexes('watched')},
        'columns', (SELECT jsonb_agg(jsonb_build_object('name', attname, 'type', format_type(atttypid, atttypmod),
            'number', attnum, 'kind', ${KIND},
            'isLogged', (SELECT bool_and(each_list @> to_jsonb(attname::text)) FROM jsonb_array_elements(found_table.logged) each_list)))
          FROM pg_attribute WHERE attrelid = watched AND attnum > 0 AND NOT attisdropped)));
    END IF;

    entries := '{}';
    bytes := 0;
    whole := since IS NOT NULL;
    FOR entry IN
      -- With = ANY, a plan made while the log was short would read all of the table's entries.
      (SELECT l.old, l.new FROM unnest(ended) x,
         LATERAL (SELECT * FROM ${at}.feed_log WHERE source = source_name AND xid = x OFFSET 0) l
       UNION ALL
       SELECT l.old, l.new FROM ${at}.feed_log l WHERE l.source = source_name
         AND l.xid >= pg_snapshot_xmax(since) AND l.xid < pg_snapshot_xmax(present))
      LIMIT ${MAX_ENTRIES + 1}
    LOOP
      bytes := bytes + coalesce(octet_length(entry.old), 0) + coalesce(octet_length(entry.new), 0);
      whole := coalesce(entry.old, entry.new) IS NOT NULL AND bytes <= bytes_left AND cardinality(entries) < ${MAX_ENTRIES};
      EXIT WHEN NOT whole;
      entries := array_append(entries, jsonb_build_array(entry.old, entry.new));
    END LOOP;
    IF whole THEN
      bytes_left := bytes_left - bytes;
      report := report || jsonb_build_object('entries', to_jsonb(entries));
    END IF;
    is_changed := is_changed OR bytes > 0 OR NOT whole;
    reports := array_append(reports, report);
  END LOOP;
  IF is_changed OR is_redefined THEN reply := reply || jsonb_build_object('position', ${at}.feed_position()); END IF;
  IF is_redefined THEN
    IF has_function_privilege('pg_control_system()', 'EXECUTE') THEN
      system := (SELECT system_identifier::text FROM pg_control_system());
    END IF;
    reply := reply || jsonb_build_object('server', jsonb_build_object(
      'started', extract(epoch FROM pg_postmaster_start_time())::text, 'system', system,
      'database', (SELECT oid::text FROM pg_database WHERE datname = current_database()),
      'path', current_setting('search_path'), 'isolation', current_setting('default_transaction_isolation'),
      'isEmbedded', version() ~* 'emscripten|wasm'));
  END IF;
  RETURN reply || jsonb_build_object('tables', to_jsonb(reports));
END $body$;
COMMENT ON FUNCTION ${at}.feed_poll IS 'Format ${FORMAT}';`;
}
