import { LOCK, LOCKS } from './log.js';

/**
 * Runs steps in one process at a time. Writes queue up behind DDL that waits for a table's lock, so
 * it waits only for a moment, lets go of all that it has, and tries again.
 */
export function gently(declarations: string, steps: string): string {
  return `DO $keyloader$
DECLARE
  usual_timeout text := current_setting('lock_timeout');
  deadline timestamptz; began timestamptz; locked oid;
  ${declarations}
BEGIN
PERFORM pg_advisory_xact_lock(${LOCKS}, ${LOCK.install});
deadline := clock_timestamp() + interval '30 s';
${waitFor("'50ms'")}
LOOP
BEGIN
${steps}
EXIT;
EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
  IF clock_timestamp() > deadline THEN
    RAISE 'a long transaction holds a lock on a watched table. Try again when it has ended';
  END IF;
  PERFORM pg_sleep(0.25);
END;
END LOOP;
${waitFor('usual_timeout')}
END $keyloader$;
`;
}

/** Autovacuum gives way only to one who has waited for `deadlock_timeout`. No reader or writer queues behind this mode. */
export function outlastVacuum(tables: string): string {
  return `${waitFor("(SELECT least(setting::bigint + 1000, 30000)::text FROM pg_settings WHERE name = 'deadlock_timeout')")}
${forEach(tables, "EXECUTE format('LOCK ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', locked::regclass);")}
${waitFor("'50ms'")}`;
}

/** All locks come first, so that a try which fails has held them for only a moment. */
export function lockOutWriters(tables: string): string {
  return `${outlastVacuum(tables)}
began := clock_timestamp();
${forEach(tables, lock('locked', 'SHARE ROW EXCLUSIVE'))}`;
}

/** It stops waiting well before a writer that waits for it would look for a deadlock, and be the one to fail. */
export function lock(table: string, mode: string): string {
  return `EXECUTE format('LOCK ONLY %s IN ${mode} MODE %s', ${table}::regclass,
    CASE WHEN clock_timestamp() > began + interval '250 ms' THEN 'NOWAIT' END);`;
}

function forEach(tables: string, step: string): string {
  return `FOREACH locked IN ARRAY ARRAY(SELECT DISTINCT unnest(${tables}) ORDER BY 1) LOOP
  ${step}
END LOOP;`;
}

function waitFor(timeout: string): string {
  return `PERFORM set_config('lock_timeout', ${timeout}, true);`;
}
