import { identifier, literal } from './quote.js';

// All in this folder is stored format: see docs/internals/postgres-format.md before you change it.

export const FORMAT = 2;
/** What `feed_format()` gives: processes of this format can follow the log too. */
export const OLDEST_FORMAT = 1;

/** All that PostgreSQL comes with has a lower one. */
export const FIRST_USER_OID = 16_384;

/** The first half of each advisory lock's key. */
export const LOCKS = 1_802_267_748;
/** Their second halves. A transaction holds `unlogged` once it has made a change that it could not log. */
export const LOCK = { install: 1, prune: 2, unlogged: 3 };

/**
 * The log's tables. They are unlogged: a crash or a failover, after which transaction ids can be
 * used again, empties them, and so shows itself. Nor do they reach a replica or a publication.
 */
export function logTables(logSchema: string): string {
  const at = identifier(logSchema);
  return `
CREATE FUNCTION ${at}.feed_format() RETURNS integer LANGUAGE sql IMMUTABLE AS 'SELECT ${OLDEST_FORMAT}';
-- Vacuum would lock writers out while it shortened the file.
CREATE UNLOGGED TABLE ${at}.feed_log (xid xid8 NOT NULL, source text NOT NULL, old text, new text)
  WITH (vacuum_truncate = false, toast.vacuum_truncate = false);
CREATE INDEX ON ${at}.feed_log (source, xid);
CREATE UNLOGGED TABLE ${at}.feed_state (epoch uuid NOT NULL, started timestamptz NOT NULL,
  prepared xid[] NOT NULL, floor pg_snapshot NOT NULL, swept boolean NOT NULL);
CREATE UNIQUE INDEX ON ${at}.feed_state ((true));
CREATE UNLOGGED TABLE ${at}.feed_checkpoints (taken timestamptz NOT NULL, snapshot pg_snapshot NOT NULL);`;
}

/** For `has_table_privilege`. */
export function logName(logSchema: string): string {
  return literal(`"${logSchema.replaceAll('"', '""')}".feed_log`);
}

const MAX_ROWS = 1000;
const MAX_ENTRY_BYTES = 256 * 1024;

/**
 * A column of any type, as a pattern for `format`. A type that is not built in is logged as its text:
 * its cast to json could give another value, and would run with the trigger function's rights.
 * `coalesce` takes a domain down to its base type.
 */
const ANY_COLUMN = `CASE WHEN pg_typeof(coalesce(r.%1$I, NULL))::oid < ${FIRST_USER_OID} THEN to_jsonb(r.%1$I)
        WHEN num_nulls(r.%1$I) = 0 THEN to_jsonb(concat(r.%1$I)) END AS %1$I`;

/**
 * The trigger function. It reads only the watched columns that still exist, and no virtual one,
 * which a trigger sees as null. Where that fails or is too much, it logs that anything may have
 * changed. So does a bare trigger, which has no columns, once in a transaction. The INSERT stands
 * outside the exception blocks, so that it takes no subtransaction, and a write that commits is never missing.
 */
export function recordFunction(logSchema: string): string {
  const at = identifier(logSchema);
  return `
CREATE OR REPLACE FUNCTION ${at}.feed_record() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET extra_float_digits = 3 SET DateStyle = ISO SET IntervalStyle = postgres AS $body$
DECLARE
  watch jsonb := TG_ARGV[0]::jsonb;
  is_bare boolean := watch -> 'columns' IS NULL;
  reading text;
  counted integer;
  may_log boolean;
  old_keys jsonb;
  new_keys jsonb;
BEGIN
  <<read_rows>>
  BEGIN
    IF TG_LEVEL = 'ROW' OR is_bare THEN
      counted := coalesce(nullif(current_setting('keyloader.' || TG_NAME, true), '')::integer, 0) + 1;
      IF counted > (CASE WHEN is_bare THEN 1 ELSE ${MAX_ROWS + 1} END) THEN RETURN NULL; END IF;
      PERFORM set_config('keyloader.' || TG_NAME, counted::text, true);
    END IF;
    EXIT read_rows WHEN is_bare;
    -- The short form is quicker to plan. At a higher isolation level, pg_attribute may be out of date.
    SELECT format('(SELECT jsonb_agg(k.*) FROM (SELECT %s FROM ', string_agg(format(
      CASE WHEN atttypid < ${FIRST_USER_OID} AND current_setting('transaction_isolation') = 'read committed' THEN 'r.%I'
      ELSE ${literal(ANY_COLUMN)} END, attname), ', '))
      INTO reading FROM pg_attribute
      WHERE attrelid = TG_RELID AND NOT attisdropped AND attgenerated <> 'v'
        AND attname = ANY (ARRAY(SELECT jsonb_array_elements_text(watch -> 'columns')::name));
    EXECUTE 'SELECT '
      || CASE WHEN TG_OP = 'INSERT' THEN 'NULL::jsonb'
           WHEN TG_LEVEL = 'ROW' THEN reading || ${literal('(SELECT ($1).*) r) k)')}
           ELSE reading || 'old_rows r LIMIT ${MAX_ROWS + 1}) k)' END
      || CASE WHEN TG_OP = 'DELETE' THEN ', NULL::jsonb'
           WHEN TG_LEVEL = 'ROW' THEN ', ' || reading || ${literal('(SELECT ($2).*) r) k)')}
           ELSE ', ' || reading || 'new_rows r LIMIT ${MAX_ROWS + 1}) k)' END
      INTO old_keys, new_keys USING OLD, NEW;
    IF old_keys IS NULL AND new_keys IS NULL THEN RETURN NULL; END IF;
    IF greatest(counted, jsonb_array_length(old_keys), jsonb_array_length(new_keys)) > ${MAX_ROWS}
      OR octet_length(concat(old_keys, new_keys)) > ${MAX_ENTRY_BYTES} THEN
      old_keys := NULL; new_keys := NULL;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    old_keys := NULL; new_keys := NULL;
  END;
  BEGIN
    -- With the lock, the log cannot be dropped before the INSERT.
    LOCK ${at}.feed_log IN ROW EXCLUSIVE MODE;
    may_log := has_table_privilege(${logName(logSchema)}, 'INSERT');
  EXCEPTION WHEN undefined_table OR invalid_schema_name OR insufficient_privilege THEN
    may_log := false;
  END;
  IF may_log THEN
    INSERT INTO ${at}.feed_log VALUES (pg_current_xact_id(), watch ->> 'source', old_keys::text, new_keys::text);
  ELSE
    -- The pollers see the cause in the catalog, and once that is mended, they see this.
    PERFORM pg_try_advisory_xact_lock_shared(${LOCKS}, ${LOCK.unlogged});
  END IF;
  RETURN NULL;
END $body$;`;
}

export const PRUNED_AT_ONCE = 50_000;

/**
 * Notes the present snapshot, and deletes what was visible in the latest one that is older than
 * `retention`. That snapshot becomes the floor, by which a late poller knows that it has missed
 * something. A time could not stand in for it, since a transaction may commit long after it wrote.
 * It also begins an epoch where there is none, and notes the prepared transactions, which outlive a
 * crash though their entries do not. Gives the number of entries deleted.
 */
export function pruneFunction(logSchema: string): string {
  const at = identifier(logSchema);
  return `
CREATE OR REPLACE FUNCTION ${at}.feed_prune(retention interval DEFAULT '10 minutes') RETURNS integer
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
-- A plan made while the log was short would compare each entry with each ctid.
SET enable_seqscan = off SET jit = off AS $body$
DECLARE
  due record;
  pruned integer;
BEGIN
  -- Here current_user is the owner. EXECUTE stays with PUBLIC, so that a role which polls needs no grant of it.
  IF NOT has_table_privilege(coalesce(nullif(current_setting('role'), 'none'), session_user)::name, ${logName(logSchema)}, 'SELECT') THEN
    RAISE insufficient_privilege USING MESSAGE = 'only a role that may read feed_log may prune it. Grant it SELECT';
  END IF;
  IF current_setting('transaction_isolation') = 'serializable' THEN
    RAISE 'a SERIALIZABLE reader of the log could make writers fail. Call feed_prune() at READ COMMITTED';
  END IF;
  PERFORM pg_advisory_xact_lock(${LOCKS}, ${LOCK.prune});
  IF NOT EXISTS (SELECT FROM ${at}.feed_state WHERE started = pg_postmaster_start_time()) THEN
    DELETE FROM ${at}.feed_state;
    DELETE FROM ${at}.feed_checkpoints;
    INSERT INTO ${at}.feed_state VALUES (gen_random_uuid(), pg_postmaster_start_time(),
      ARRAY(SELECT transaction FROM pg_prepared_xacts WHERE database = current_database()), pg_current_snapshot(), false);
  END IF;
  INSERT INTO ${at}.feed_checkpoints SELECT clock_timestamp(), pg_current_snapshot()
    WHERE NOT EXISTS (SELECT FROM ${at}.feed_checkpoints WHERE taken BETWEEN clock_timestamp() - retention / 20 AND clock_timestamp());
  SELECT * INTO due FROM ${at}.feed_checkpoints WHERE taken <= clock_timestamp() - retention
    ORDER BY pg_snapshot_xmax(snapshot) DESC, taken DESC LIMIT 1;
  IF FOUND THEN
    UPDATE ${at}.feed_state SET floor = due.snapshot, swept = false;
    DELETE FROM ${at}.feed_checkpoints WHERE pg_snapshot_xmax(snapshot) <= pg_snapshot_xmax(due.snapshot);
  END IF;
  -- However many feeds call, the log is scanned once for each floor.
  IF (SELECT swept FROM ${at}.feed_state) THEN RETURN 0; END IF;
  -- Any other id from the future than the caller's own came with a dump of another server.
  DELETE FROM ${at}.feed_log WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM ${at}.feed_log
    WHERE pg_visible_in_snapshot(xid, (SELECT floor FROM ${at}.feed_state))
      OR xid >= (SELECT pg_snapshot_xmax(pg_current_snapshot())) AND xid <> (SELECT pg_current_xact_id())
    LIMIT ${PRUNED_AT_ONCE}));
  GET DIAGNOSTICS pruned = ROW_COUNT;
  UPDATE ${at}.feed_state SET swept = pruned < ${PRUNED_AT_ONCE};
  RETURN pruned;
END $body$;`;
}
