import { schemaVersion } from './catalog.js';
import { identifier } from './quote.js';

/** Gives a JSON array with a fingerprint of each definition, which is empty for one that does not exist. */
export function versionsFunction(logSchema: string): string {
  return `
CREATE OR REPLACE FUNCTION ${identifier(logSchema)}.feed_versions(definitions jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $body$
BEGIN
  RETURN (SELECT coalesce(jsonb_agg(concat(
    (SELECT concat(p.xmin, ' ', ${schemaVersion('p.pronamespace')}) FROM pg_proc p WHERE p.oid = (d ->> 'function')::oid),
    CASE WHEN d -> 'schemas' IS NOT NULL THEN (SELECT concat(count(*), ' ', sum(n.xmin::text::bigint)) FROM pg_namespace n WHERE n.nspname !~ '^pg_') END,
    (SELECT concat_ws(' ', c.oid, c.xmin, ${schemaVersion('c.relnamespace')},
        (SELECT r.xmin FROM pg_rewrite r WHERE r.ev_class = c.oid AND r.rulename = '_RETURN'))
      FROM pg_class c WHERE c.relname = (d ->> 'name')::name
        AND c.relnamespace = (SELECT n.oid FROM pg_namespace n WHERE n.nspname = (d ->> 'schema')::name))
  ) ORDER BY place), '[]') FROM jsonb_array_elements(definitions) WITH ORDINALITY each_one(d, place));
END $body$;`;
}
