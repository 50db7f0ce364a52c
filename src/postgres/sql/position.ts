import { identifier } from './quote.js';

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
