import { FIRST_USER_OID, FORMAT, LOCK, LOCKS } from './log.js';
import { identifier, literal } from './quote.js';

/**
 * While this stays the same, no transaction has ended. A crash, after which transaction ids can be used
 * again, ends every backend, and above READ COMMITTED a snapshot may stay the same for ever.
 */
export const STAMP = `concat(pg_backend_pid(), pg_postmaster_start_time(), pg_current_snapshot(),
  current_setting('transaction_isolation'), current_setting('keyloader.polled', true))`;

function triggersOf(table: string): string {
  return `ARRAY(SELECT concat(g.oid, ':', g.xmin) FROM pg_trigger g WHERE g.tgrelid = ${table}.oid AND starts_with(g.tgname, 'keyloader_'))`;
}

/** With the roles, whose memberships say which policies bind. */
function policiesOf(table: string): string {
  return `CASE WHEN ${table}.relrowsecurity THEN concat(
    ARRAY(SELECT concat(y.oid, ':', y.xmin) FROM pg_policy y WHERE y.polrelid = ${table}.oid),
    (SELECT concat(count(*), ':', sum(xmin::text::bigint)) FROM pg_auth_members),
    (SELECT sum(oid::bigint * (1 + (rolsuper OR rolbypassrls)::int + 2 * rolinherit::int)) FROM pg_roles WHERE rolsuper OR rolbypassrls OR NOT rolinherit)) END`;
}

/**
 * The triggers that a table needs, on itself and on all that inherit from it, and how they stand.
 * A statement trigger misses the writes that name a partition or a parent, and those of a logical
 * replica, so such tables get a row trigger. It gives none if any of them is no local table.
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
    SELECT format('%I.%I', n.nspname, c.relname) AS title,
      c.relkind = 'p' OR (SELECT count(*) FROM family) > 1
        OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
        OR EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid) AS by_row
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid = watched
      AND NOT EXISTS (SELECT FROM pg_class WHERE oid = ANY (ARRAY(SELECT id FROM family)) AND relkind NOT IN ('r', 'p'))
  ), needed AS (
    SELECT r.title, kind, ('keyloader_'
      || left(encode(sha256(convert_to(format('%I.%s', ${literal(logSchema)}, r.title), 'UTF8')), 'hex'), 16)
      || '_' || kind)::name AS trigger_name
    FROM root r, unnest(CASE WHEN r.by_row THEN ARRAY['row'] ELSE ARRAY['insert', 'update', 'delete'] END) kind
  )
  SELECT m.oid, needed.title, needed.trigger_name, needed.kind, m.relispartition AND m.oid <> watched,
    coalesce(t.tgenabled = 'A', false),
    convert_from(substring(t.tgargs FOR length(t.tgargs) - 1), current_setting('server_encoding')::name)::jsonb -> 'columns',
    concat_ws(' ', m.oid, m.xmin, m.relfilenode, ${triggersOf('m')}, ${policiesOf('m')})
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
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $body$
  SELECT t.member, t.source, bare.name, bare.event, t.is_clone,
    EXISTS (SELECT FROM pg_trigger g WHERE g.tgrelid = t.member AND g.tgname = bare.name AND g.tgenabled = 'A')
  FROM ${at}.feed_triggers(watched) t, LATERAL (
    SELECT kind AS event, (left(t.name, -length(t.event)) || kind)::name AS name
    FROM (SELECT CASE t.event WHEN 'row' THEN 'any_row' ELSE 'any' END) k(kind)
  ) bare
  WHERE t.event IN ('row', 'insert')
$body$;`;
}

/**
 * Where a standby must have replayed to, to show all that is committed now. The next record's place
 * may lie past a page's header, which no replay would reach until there is such a record.
 */
export function positionFunction(logSchema: string): string {
  return `
CREATE OR REPLACE FUNCTION ${identifier(logSchema)}.feed_position() RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $body$
DECLARE
  place pg_lsn;
  file record;
BEGIN
  place := pg_current_wal_insert_lsn();
  file := pg_walfile_name_offset(place);
  RETURN jsonb_build_object('timeline', ('x' || left(file.file_name, 8))::bit(32)::bigint,
    'offset', place - '0/0' - CASE WHEN file.file_offset = 40 THEN 40
      WHEN file.file_offset % current_setting('wal_block_size')::integer = 24 THEN 24 ELSE 0 END);
EXCEPTION WHEN OTHERS THEN
  RETURN NULL;
END $body$;`;
}

/** Of a column whose values have one form, by its type or that of its domain. */
const KIND = `(SELECT CASE coalesce(nullif(y.typbasetype, 0), y.oid)::regtype::text
              WHEN 'smallint' THEN 'integer' WHEN 'integer' THEN 'integer' WHEN 'bigint' THEN 'bigint' WHEN 'uuid' THEN 'uuid'
              WHEN 'text' THEN 'text' WHEN 'character varying' THEN 'text' END
              FROM pg_type y WHERE y.oid = atttypid
                AND NOT EXISTS (SELECT FROM pg_collation WHERE oid = attcollation AND NOT collisdeterministic))`;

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
    'installed', ${FORMAT}, 'position', ${at}.feed_position(),
    'stamp', CASE WHEN current_setting('transaction_isolation') = 'read committed' THEN ${STAMP} END,
    'wrote', pg_current_xact_id_if_assigned() IS NOT NULL OR current_setting('keyloader.polled', true) = 'on');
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
  SELECT * INTO state FROM ${at}.feed_state WHERE started = pg_postmaster_start_time();
  IF NOT FOUND THEN RETURN reply; END IF;
  reply := reply || jsonb_build_object('epoch', state.epoch);
  IF known_epoch IS DISTINCT FROM state.epoch::text THEN since := NULL; is_redefined := true; END IF;
  -- No transaction has ended.
  IF since::text = present::text AND NOT (tables @> '[{"version": null}]' OR tables @> '[{"version": "unlogged"}]') THEN RETURN reply; END IF;
  IF pg_snapshot_xmax(since) < pg_snapshot_xmax(state.floor) OR pg_snapshot_xmax(since) > pg_snapshot_xmax(present)
    OR EXISTS (SELECT FROM pg_snapshot_xip(since) x WHERE pg_visible_in_snapshot(x, state.floor)) THEN
    since := NULL;
  END IF;
  ended := ARRAY(SELECT x FROM pg_snapshot_xip(since) x WHERE pg_visible_in_snapshot(x, present));
  IF EXISTS (SELECT FROM unnest(ended) x WHERE x::xid = ANY (state.prepared)) THEN since := NULL; END IF;

  -- A TRUNCATE of the log empties it for older snapshots too. So it is locked, and its file is the present one.
  PERFORM FROM ${at}.feed_log LIMIT 0;
  -- A database that was made from a TEMPLATE differs from it only in its own oid.
  SELECT concat_ws(' ', c.oid, c.xmin, pg_relation_filenode(c.oid), n.xmin, p.oid, p.xmin,
      (SELECT oid FROM pg_database WHERE datname = current_database())) AS version,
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
        (SELECT sum(a.xmin::text::bigint + coalesce(CASE WHEN a.atttypid >= ${FIRST_USER_OID} THEN (
            SELECT sum(e.xmin::text::bigint) FROM pg_type y JOIN pg_enum e ON e.enumtypid IN (y.oid, y.typelem, y.typbasetype)
            WHERE y.oid = a.atttypid) END, 0))
          FROM pg_attribute a WHERE a.attrelid = t.id AND a.attnum > 0)), 'UTF8')), 'base64')
    FROM (SELECT given, place, to_regclass(concat_ws('.', quote_ident(given ->> 'schema'), quote_ident(given ->> 'name')))::oid AS id
      FROM jsonb_array_elements(tables) WITH ORDINALITY each_table(given, place) OFFSET 0) t
    LEFT JOIN LATERAL (
      SELECT format('%s.%I', c.relnamespace::regnamespace, c.relname) AS source,
        CASE WHEN c.relhassubclass THEN (SELECT string_agg(f.version, ' ') FROM ${at}.feed_triggers(c.oid) f)
        ELSE concat_ws(' ', c.oid, c.xmin, c.relfilenode,
          (SELECT true FROM pg_inherits WHERE inhrelid = c.oid LIMIT 1),
          (SELECT false FROM pg_subscription_rel WHERE srrelid = c.oid LIMIT 1),
          ${triggersOf('c')}, ${policiesOf('c')})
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
        'columns', (SELECT jsonb_agg(jsonb_build_object('name', attname, 'type', format_type(atttypid, atttypmod),
            'number', attnum, 'kind', ${KIND},
            'isLogged', (SELECT bool_and(each_list @> to_jsonb(attname::text)) FROM jsonb_array_elements(found_table.logged) each_list)))
          FROM pg_attribute WHERE attrelid = watched AND attnum > 0 AND NOT attisdropped)));
    END IF;

    entries := '{}';
    bytes := 0;
    whole := since IS NOT NULL;
    FOR entry IN
      (SELECT l.old, l.new FROM ${at}.feed_log l WHERE l.source = source_name AND l.xid = ANY (ended)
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
    reports := array_append(reports, report);
  END LOOP;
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
