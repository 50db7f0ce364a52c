import { logName } from './log.js';
import { identifier, literal } from './quote.js';

/**
 * Gives the parse tree of one statement, and never runs it: it becomes the body of a temporary function,
 * which is rolled back. With no semicolon, it cannot end that body. If `arguments` is null, parameters get
 * the types that PREPARE finds, or else stand as NULL.
 */
export function parseFunction(logSchema: string): string {
  return `
CREATE OR REPLACE FUNCTION ${identifier(logSchema)}.feed_parse(title name, arguments text, body text, path text) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET check_function_bodies = off SET row_security = on AS $body$
DECLARE
  command text;
  tree text;
BEGIN
  -- It takes SQL, and an API such as PostgREST lets anonymous roles call a schema's functions.
  IF NOT has_table_privilege(${logName(logSchema)}, 'SELECT') THEN RAISE insufficient_privilege; END IF;
  IF strpos(body, ';') > 0 THEN RAISE syntax_error; END IF;
  IF arguments IS NULL AND body ~ ${literal('[$][0-9]')} THEN
    IF EXISTS (SELECT FROM pg_prepared_statements WHERE name = 'keyloader_shape') THEN EXECUTE 'DEALLOCATE keyloader_shape'; END IF;
    command := 'PREPARE keyloader_shape AS ' || body;
    BEGIN
      PERFORM set_config('search_path', path, true);
      EXECUTE command;
      RAISE SQLSTATE 'KL000';
    EXCEPTION WHEN SQLSTATE 'KL000' THEN
      arguments := (SELECT array_to_string(parameter_types, ', ') FROM pg_prepared_statements WHERE name = 'keyloader_shape');
      EXECUTE 'DEALLOCATE keyloader_shape';
    WHEN syntax_error_or_access_rule_violation THEN
      body := regexp_replace(body, ${literal('(?<![^ ])[$][0-9]+')}, 'NULL', 'g');
    END;
  END IF;
  command := format(E'CREATE FUNCTION pg_temp.%I(%s) RETURNS void LANGUAGE sql BEGIN ATOMIC %s\\n; END', title, arguments, body);
  PERFORM set_config('search_path', path, true);
  EXECUTE command;
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  SELECT prosqlbody INTO tree FROM pg_proc WHERE proname = title AND pronamespace = pg_my_temp_schema() ORDER BY oid DESC;
  RAISE SQLSTATE 'KL000';
EXCEPTION WHEN SQLSTATE 'KL000' THEN
  RETURN tree;
END $body$;`;
}
