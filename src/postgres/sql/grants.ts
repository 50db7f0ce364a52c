import { literal } from './quote.js';

// Steps of the installation. They use its variable `command`.

const GRANTEE = `CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END`;

function schemaOf(logSchema: string): string {
  return `(SELECT oid FROM pg_namespace WHERE nspname = ${literal(logSchema)}::name)`;
}

function revoke(logSchema: string, condition: string): string {
  return `FOR command IN
  SELECT format('REVOKE %s ON %s FROM %s CASCADE', a.privilege_type, c.oid::regclass, ${GRANTEE})
  FROM pg_class c, aclexplode(c.relacl) a
  WHERE c.relnamespace = ${schemaOf(logSchema)} AND c.relname IN ('feed_log', 'feed_state', 'feed_checkpoints')
    AND a.grantee <> c.relowner AND ${condition}
LOOP EXECUTE command; END LOOP;`;
}

/** All that new tables have came from the default privileges. */
export function revokeAll(logSchema: string): string {
  return revoke(logSchema, 'true');
}

/**
 * An older log's grants do not say where they came from. So one goes only if the default privileges
 * have it too, and no role has it on logging in, as one that polls would.
 */
export function revokeDefaults(logSchema: string): string {
  return revoke(
    logSchema,
    `a.grantee <> 0 AND EXISTS (SELECT FROM pg_default_acl d, aclexplode(d.defaclacl) e
      WHERE d.defaclrole = c.relowner AND d.defaclobjtype = 'r' AND d.defaclnamespace IN (0, c.relnamespace)
        AND (e.grantee, e.privilege_type) = (a.grantee, a.privilege_type))
    AND NOT EXISTS (SELECT FROM pg_roles r WHERE r.rolcanlogin
      AND pg_has_role(r.oid, a.grantee, 'USAGE') AND NOT pg_has_role(r.oid, c.relowner, 'USAGE'))`,
  );
}

/** Where PUBLIC gets no EXECUTE, those who could poll before a migration could not call the functions that it adds. */
export function grantToPollers(logSchema: string, functions: readonly string[]): string {
  return `FOR command IN
  SELECT format('GRANT EXECUTE ON FUNCTION %s TO %s', added.oid::regprocedure, ${GRANTEE})
  FROM pg_proc p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) a, pg_proc added
  WHERE p.pronamespace = ${schemaOf(logSchema)} AND p.proname = 'feed_poll'
    AND added.pronamespace = p.pronamespace AND added.proname IN (${functions.map(literal).join(', ')})
LOOP EXECUTE command; END LOOP;`;
}
