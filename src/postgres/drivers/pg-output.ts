import { NO_OUTPUT, type Output } from '../observe/output.js';

/** A result of pg's, whose names for the server's description PGlite has too. */
export interface Described {
  readonly fields?: readonly { name: string; tableID: number; columnID: number }[];
  readonly rows?: unknown[];
}

/** Several statements in one text give an array, which shows nothing. */
export function outputOf(result: unknown): Output {
  const { fields, rows = [] } = (result ?? {}) as Described;
  if (fields === undefined) return NO_OUTPUT;
  const columns = fields.map(({ name, tableID, columnID }) => ({
    name,
    table: tableID,
    number: columnID,
  }));
  return { columns, rows };
}
