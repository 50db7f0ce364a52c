import { FIRST_USER_OID } from './log.js';
import { identifier, literal } from './quote.js';

// The lookup runs with its caller's rights, and leaves nothing behind.

/** The built-in functions that are not volatile, and look at the clock or the transaction. */
const CLOCKS = `p.proname ~ ${literal('^(now|(transaction|statement|clock)_timestamp|timeofday|txid_current.*|pg_current_(snapshot|xact_id.*))$')}
  OR p.proname = 'age' AND p.pronargs = 1`;
const WORDS_FOR_NOW = literal(
  `'(\\s*[[({]([^']*,)?)?[[:space:]"[(]*(now|today|tomorrow|yesterday)`,
);
/** Dates and times, their arrays, and their ranges. */
const TIME_TYPES =
  '1082|1083|1114|1184|1266|1115|1182|1183|1185|1270|3908|3909|3910|3911|3912|3913|4533|4534|4535';
/** A value of one that is given as text. */
const TIMES = literal(`(:consttype|:paramtype|COERCEVIAIO .*:resulttype) (${TIME_TYPES}) `);
/** Old dumps spell CURRENT_DATE as the text 'now' with a cast. */
const NOW_AS_TEXT = literal(':constvalue 7 \\[ 28 0 0 0 110 111 119 \\]');
/** With the comments after it. Inside a string or a comment, cutting it off leaves text that does not parse. */
const LAST_SEMICOLON = literal(';([;[:space:]]|--[^\\n]*(?![^\\n]))*$');
/** CURRENT_DATE and its kin, which are no functions. */
const CLOCK_KEYWORD = literal('\\{SQLVALUEFUNCTION :op [0-8] ');

/**
 * What the function `used` calls beside a body in SQL, in the form of a tree: its defaults, an aggregate's
 * steps, and whatever has a name that its source calls.
 */
const OTHER_CALLS = `concat(used.proargdefaults, (SELECT string_agg(' :funcid ' || f.oid, '') FROM pg_proc f
        WHERE f.proname = ANY (ARRAY(SELECT unnest(ARRAY[m[1], lower(m[1])])::name FROM regexp_matches(used.prosrc, ${literal('(\\w+)"?\\s*\\(')}, 'g') m
          WHERE used.lanname NOT IN ('sql', 'c', 'internal') AND problem IS NULL))),
        (SELECT string_agg(' :funcid ' || f.oid, '') FROM pg_aggregate a
          JOIN pg_proc f ON f.oid IN (aggtransfn, aggfinalfn, aggcombinefn, aggmtransfn, aggminvtransfn, aggmfinalfn)
          JOIN pg_language l ON l.oid = f.prolang WHERE aggfnoid = used.oid AND l.lanname NOT IN ('c', 'internal')))`;

/**
 * Says what a query uses, as `Uses` in JSON. It walks the query's tree, and those of the views, the policies and
 * the SQL functions that it meets. Each is walked twice at most, which is enough to show a table that is read twice.
 * An item of the walk has a tree, the view that this is of, the role whose policies bind, and the current role.
 */
export function usesFunction(logSchema: string): string {
  const at = identifier(logSchema);
  return `
CREATE OR REPLACE FUNCTION ${at}.feed_uses(shape text, reader name, search text, is_sure boolean) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off SET lock_timeout = '1s'
SET client_min_messages = error AS $body$
DECLARE
  reply jsonb := jsonb_build_object('position', ${at}.feed_position());
  present bigint := pg_snapshot_xmax(pg_current_snapshot())::text::bigint;
  items jsonb[];
  item record;
  seen text[] := '{}';
  schemas name[];
  passes_over boolean;
  path text;
  tree text;
  used record;
  changes xid[] := '{}';
  mentions jsonb[] := '{}';
  views bigint[] := '{}';
  functions jsonb[] := '{}';
  definitions jsonb[] := '{}';
  problem text;
  calls text;
  twins bigint[] := '{}';
  writes boolean := false;
  sets_unseen boolean := false;
  calls_users boolean := false;
  looks_around boolean := false;
  picks boolean;
  has_times boolean := false;
BEGIN
  -- A connection that could not be asked has the defaults of its role.
  IF NOT is_sure AND reader <> session_user THEN
    search := coalesce((SELECT substr(setting, 13) FROM pg_db_role_setting s, unnest(s.setconfig) setting
      WHERE s.setrole = (SELECT oid FROM pg_roles WHERE rolname = reader) AND starts_with(setting, 'search_path=')
        AND s.setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database())) ORDER BY s.setdatabase DESC LIMIT 1), search);
  END IF;
  items := ARRAY[jsonb_build_object('title', 'shape', 'body', shape, 'search', search,
    'role', coalesce((SELECT oid FROM pg_roles WHERE rolname = reader), (SELECT oid FROM pg_roles WHERE rolname = current_user))::bigint)];

  WHILE cardinality(items) > 0 LOOP
    SELECT * INTO item FROM jsonb_to_record(items[1])
      AS i(title name, arguments text, body text, search text, tree text, view bigint, bound oid, role oid, caller text);
    items := items[2:];
    item.bound := coalesce(item.bound, item.role);
    tree := item.tree;
    schemas := '{}';
    IF tree IS NULL THEN
      -- A schema that the role may not use, or its own that does not exist, may yet come to hide a table.
      -- The poll finds tables as the feed's role does, and so notices that role's own.
      SELECT coalesce(array_agg(s.name ORDER BY place) FILTER (WHERE counts), '{}'),
        bool_or(NOT counts AND (n.oid IS NOT NULL OR s.name <> current_user)) INTO schemas, passes_over
        FROM regexp_matches(item.search, ${literal('"((?:[^"]|"")*)"|([^,[:space:]]+)')}, 'g') WITH ORDINALITY m(parts, place),
          LATERAL (SELECT coalesce(replace(parts[1], '""', '"'), lower(parts[2]))) g(given),
          LATERAL (SELECT CASE given WHEN ${literal('$user')} THEN pg_get_userbyid(item.role) ELSE given::name END) s(name)
          LEFT JOIN pg_namespace n ON n.nspname = s.name,
          LATERAL (SELECT coalesce(has_schema_privilege(item.role, n.oid, 'USAGE'), given <> ${literal('$user')})) u(counts)
        WHERE given NOT IN ('', 'pg_temp');
      IF passes_over THEN definitions := definitions || '{"schemas": true}'::jsonb; END IF;
      -- The server would pass over such a schema, and find another table of the name.
      IF EXISTS (SELECT FROM pg_namespace WHERE nspname = ANY (schemas) AND NOT has_schema_privilege(oid, 'USAGE')) THEN
        RAISE insufficient_privilege;
      END IF;
      path := array_to_string(ARRAY(SELECT quote_ident(s) FROM unnest(schemas) s) || 'pg_temp'::text, ', ');
      BEGIN
        tree := ${at}.feed_parse(item.title, item.arguments, item.body, path);
      EXCEPTION WHEN syntax_error_or_access_rule_violation OR feature_not_supported THEN
        IF item.caller IS NULL THEN RAISE; END IF;
        functions := functions || jsonb_build_object('name', item.caller, 'problem', 'unknown');
        CONTINUE;
      END;
      IF item.caller IS NULL THEN has_times := tree ~ ${TIMES};
      ELSIF item.body ~* ${WORDS_FOR_NOW} AND tree ~ ${TIMES} THEN
        functions := functions || jsonb_build_object('name', item.caller, 'problem', 'clock');
      END IF;
    END IF;
    writes := writes OR tree ~ ':commandType [2-5] ';
    looks_around := looks_around OR tree ~ ':has(WindowFuncs|DistinctOn) true|:cterefcount ([2-9]|[0-9][0-9])';
    picks := tree ~ ':limit(Count|Offset) [{]|:hasAggs true';
    IF tree ~ ${CLOCK_KEYWORD} OR tree ~ ${NOW_AS_TEXT} AND tree ~ ${TIMES} THEN
      functions := functions || '{"name": "CURRENT_DATE, CURRENT_TIMESTAMP or the like", "problem": "clock"}'::jsonb;
    END IF;
    IF tree ~ 'TABLESAMPLECLAUSE|:waitPolicy 1' THEN
      functions := functions || '{"name": "TABLESAMPLE or SKIP LOCKED", "problem": "volatile"}'::jsonb;
    END IF;

    -- A column's bit is its number and 7, and that of 0 stands for the whole row. Each query ends with its limitOption.
    FOR used IN
      SELECT c.oid, c.xmin, c.relname, c.relkind, c.relowner, n.nspname, r.ev_action, r.xmin AS rule_xmin, depth,
        EXISTS (SELECT FROM pg_options_to_table(c.reloptions) WHERE option_name = 'security_invoker' AND option_value::boolean) AS is_invoker,
        c.relrowsecurity AND NOT (is_sure AND ((SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE oid = item.bound)
          OR pg_has_role(item.bound, c.relowner, 'USAGE') AND NOT c.relforcerowsecurity)) AS has_policies,
        ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND bits && ARRAY[7, attnum + 7]) AS columns
      FROM (SELECT piece, sum(cardinality(string_to_array(piece, '{QUERY ')) - cardinality(string_to_array(piece, ' :limitOption ')))
            OVER (ORDER BY place ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS depth
          FROM unnest(string_to_array(tree, ' :relid ')) WITH ORDINALITY each_piece(piece, place)) pieces,
        LATERAL (SELECT string_to_array(trim(substring(piece FROM ' :selectedCols [(]b([ 0-9]*)')), ' ')::integer[]) b(bits)
        JOIN pg_class c ON true JOIN pg_namespace n ON n.oid = c.relnamespace
        LEFT JOIN pg_rewrite r ON r.ev_class = c.oid AND r.rulename = '_RETURN' AND c.relkind = 'v'
      WHERE bits IS NOT NULL AND c.oid = substring(piece FROM '^[0-9]+')::oid AND c.oid >= ${FIRST_USER_OID} AND c.oid::bigint IS DISTINCT FROM item.view
    LOOP
      -- A relation of its name would take its place in any schema that comes before.
      definitions := definitions || ARRAY(SELECT jsonb_build_object('schema', s, 'name', used.relname)
        FROM unnest(schemas[:coalesce(array_position(schemas, used.nspname), 0) - 1]) s WHERE s <> 'pg_catalog');
      IF NOT is_sure AND item.tree IS NULL AND strpos(replace(item.body, '"', ''), concat(used.nspname, ' . ', used.relname)) = 0 THEN
        twins := twins || ARRAY(SELECT used.oid::bigint FROM pg_class t WHERE t.relname = used.relname AND t.oid <> used.oid
          AND t.relpersistence <> 't' AND t.relkind IN ('r', 'p', 'v', 'm', 'f')
          AND used.columns <@ ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = t.oid) LIMIT 1);
        definitions := definitions || '{"schemas": true}'::jsonb;
      END IF;
      IF used.relkind = 'v' THEN
        views := views || used.oid::bigint;
        definitions := definitions || jsonb_build_object('schema', used.nspname, 'name', used.relname);
        changes := changes || used.xmin || used.rule_xmin;
      ELSE
        mentions := mentions || jsonb_build_object('schema', used.nspname, 'name', used.relname, 'kind', used.relkind, 'columns', used.columns,
          'isPicked', picks AND (used.depth > 1 OR item.view IS NOT NULL OR item.caller IS NOT NULL),
          'lineage', (WITH RECURSIVE line(id) AS (SELECT used.oid UNION SELECT inhparent FROM pg_inherits JOIN line ON inhrelid = id)
            SELECT jsonb_agg(id::bigint) FROM line));
      END IF;
      seen := seen || concat(used.oid, ' ', item.bound);
      CONTINUE WHEN cardinality(array_positions(seen, concat(used.oid, ' ', item.bound))) > 2;
      IF used.relkind = 'v' THEN
        items := items || jsonb_build_object('tree', used.ev_action::text, 'view', used.oid::bigint, 'search', item.search, 'role', item.role::bigint,
          'bound', (CASE WHEN used.is_invoker THEN item.role ELSE used.relowner END)::bigint);
      ELSIF used.has_policies THEN
        items := items || ARRAY(
          SELECT jsonb_build_object('tree', polqual::text, 'search', item.search, 'role', item.role::bigint, 'bound', item.bound::bigint)
          FROM pg_policy WHERE polrelid = used.oid AND polqual IS NOT NULL
            AND (polcmd IN ('r', '*') OR polcmd = 'w' AND strpos(tree, ':hasForUpdate true') > 0)
            AND (NOT is_sure OR EXISTS (SELECT FROM unnest(polroles) r WHERE CASE r WHEN 0 THEN true ELSE pg_has_role(item.bound, r, 'USAGE') END)));
      END IF;
    END LOOP;

    FOR used IN
      SELECT p.*, p.xmin AS changed, l.lanname, p.oid < ${FIRST_USER_OID} AND (${CLOCKS}) AS is_clock,
        concat(CASE WHEN p.oid >= ${FIRST_USER_OID} THEN p.pronamespace::regnamespace || '.' END, quote_ident(p.proname), '()') AS title
      FROM regexp_matches(tree, ' :(funcid|opfuncid|aggfnoid|winfnoid) ([0-9]+)', 'g') m(parts)
        JOIN pg_proc p ON p.oid = parts[2]::oid JOIN pg_language l ON l.oid = p.prolang
    LOOP
      problem := CASE WHEN used.is_clock THEN 'clock'
        WHEN used.oid < ${FIRST_USER_OID} THEN CASE WHEN used.proname ~ '^(table|schema|database)_to_xml|^enum_(range|first|last)' THEN 'unknown'
          WHEN used.provolatile = 'v' AND used.proname <> 'set_config' THEN 'volatile' END
        WHEN used.provolatile = 'v' THEN 'volatile'
        WHEN used.lanname = 'sql' THEN NULL
        -- These two are stable only since they read settings.
        WHEN used.lanname IN ('c', 'internal') THEN
          CASE WHEN used.provolatile = 's' AND coalesce(used.probin, '') !~ '/(pg_trgm|unaccent)' THEN 'unknown' END
        -- A function is often called immutable for the sake of an index, whatever it reads.
        WHEN used.provolatile = 's' OR used.prosrc ~* ${literal('\\m(from|execute|table|now|current_(date|time.*)|localtime.*)\\M')} THEN 'unknown' END;
      IF problem IS NOT NULL THEN functions := functions || jsonb_build_object('name', used.title, 'problem', problem); END IF;
      sets_unseen := sets_unseen OR used.proname = 'set_config' AND (item.caller IS NOT NULL OR item.tree IS NOT NULL);
      CONTINUE WHEN used.oid < ${FIRST_USER_OID};
      calls := ${OTHER_CALLS};
      CONTINUE WHEN problem IS NULL AND used.lanname IN ('c', 'internal') AND strpos(calls, ':funcid') = 0;
      calls_users := true;
      definitions := definitions || jsonb_build_object('function', used.oid::bigint);
      changes := changes || used.changed;
      seen := seen || concat(used.oid, '() ', item.role);
      CONTINUE WHEN cardinality(array_positions(seen, concat(used.oid, '() ', item.role))) > 2;
      items := items || jsonb_build_object('caller', used.title, 'tree', calls, 'search', item.search, 'role', item.role::bigint);
      CONTINUE WHEN used.lanname <> 'sql';
      items := items || jsonb_build_object('caller', used.title, 'tree', used.prosqlbody::text, 'title', used.proname,
        'arguments', (SELECT coalesce(string_agg(concat_ws(' ', quote_ident(nullif(a.name, '')), format_type(a.type, NULL)), ', ' ORDER BY a.place), '')
          FROM unnest(coalesce(used.proallargtypes, used.proargtypes::oid[]), used.proargmodes, used.proargnames) WITH ORDINALITY a(type, mode, name, place)
          WHERE coalesce(a.mode, 'i') IN ('i', 'b', 'v')),
        'body', regexp_replace(used.prosrc, ${LAST_SEMICOLON}, ''),
        'search', coalesce((SELECT substr(setting, 13) FROM unnest(used.proconfig) setting WHERE starts_with(setting, 'search_path=')), item.search),
        'role', (CASE WHEN used.prosecdef THEN used.proowner ELSE item.role END)::bigint);
    END LOOP;
  END LOOP;

  definitions := ARRAY(SELECT DISTINCT unnest(definitions));
  RETURN reply || jsonb_build_object('writes', writes, 'setsUnseen', sets_unseen, 'mentions', mentions, 'views', views, 'twins', twins,
    'functions', ARRAY(SELECT DISTINCT unnest(functions)), 'callsUsers', calls_users, 'looksAround', looks_around,
    'hasTimes', has_times, 'definitions', definitions, 'versions', ${at}.feed_versions(to_jsonb(definitions)),
    -- A row's xmin is the low half of its transaction's id.
    'newest', (SELECT max(present - ((present - x::text::bigint + 2147483648) & 4294967295) + 2147483648) FROM unnest(changes) x));
EXCEPTION WHEN OTHERS THEN
  -- The message may quote the statement.
  RETURN jsonb_build_object('failure', SQLSTATE);
END $body$;`;
}
