import { ensure } from '../../common/objects.js';
import { testedNames } from './conditions.js';
import { RecentTexts } from './recent.js';
import { type Assignment, assignmentsOfCalls, assignmentsOfSet } from './settings.js';
import { shapeOfQuery } from './shape.js';
import { syntaxOf, type Token, tokensOf } from './tokens.js';

/** What a statement's text says of it. */
export type Statement =
  /** Only the server knows what it reads, and whether it writes. */
  | {
      readonly kind: 'query';
      readonly shape: string;
      readonly mentionsNow: boolean;
      readonly tested: ReadonlySet<string>;
    }
  | { readonly kind: 'set'; readonly assignments: readonly Assignment[] }
  /** `'mode'` is of a transaction that has begun. With `'imported'`, its snapshot is another's. */
  | { readonly kind: 'begin' | 'mode'; readonly isolation: string | undefined }
  | { readonly kind: 'commit' | 'rollback' | 'undo' | 'write' | 'opaque' };

const WRITE: readonly Statement[] = [{ kind: 'write' }];
const OPAQUE: readonly Statement[] = [{ kind: 'opaque' }];
const PLAIN_WRITE = /^\s*(?:insert|update|delete|merge)\b/i;
const NEUTRAL = /^(show|lock|savepoint|release|listen|unlisten|notify|close|deallocate)$/;
/** As a date or a time, or a range or an array of those, such a string is the clock. */
const NOW = /^(\s*[[({](.*,)?)?[\s"[(]*(now|today|tomorrow|yesterday)\b/i;

/** A quoted name, a string or a number, in text that has nothing of the next pattern. */
const NAME_OR_VALUE = /("[^"]*")|(')[^']*'|(?<![\w$\u0080-\uffff])\d+/g;
/** What could hide a quote, or make a value matter. */
const NEEDS_TOKENS =
  /--|\/\*|\\|\$(?!\d)|\b(?:(?:re)?set|set_config)\b|['[({,][\s"]*(?:now|today|tomorrow|yesterday)\b(?!\()/i;

const byText = new RecentTexts<readonly Statement[]>(5000, 1_000_000);

/** The statements that matter in a text, in order. */
export function statementsIn(sql: string): readonly Statement[] {
  const known = byText.get(sql);
  if (known !== undefined) return known;
  // An insert may have megabytes of values.
  if (PLAIN_WRITE.test(sql) && !sql.trimEnd().slice(0, -1).includes(';')) return WRITE;
  // Some ORMs write values into the text, which is then new each time.
  const key = NEEDS_TOKENS.test(sql) ? sql : sql.replace(NAME_OR_VALUE, '$1$2\0');
  const statements = ensure(byText, key, () => parse(sql));
  // A text with parameters comes again as it is.
  if (sql.includes('$1')) byText.set(sql, statements);
  return statements;
}

/** The text of each value in a statement, or among its parameters. */
export function valuesOf(sql: string, parameters: unknown): string[] {
  const written = tokensOf(sql)?.filter(({ kind }) => kind === 'string' || kind === 'number') ?? [];
  const given = [parameters].flat(2).filter((value) => typeof value !== 'object');
  return [...written.map(({ text }) => text), ...given.map(String)];
}

/** Whether one of a statement's parameters is a word for the clock. */
export function passesNow(parameters: unknown): boolean {
  return [parameters].flat(2).some((value) => typeof value === 'string' && NOW.test(value));
}

function parse(sql: string): readonly Statement[] {
  const tokens = tokensOf(sql);
  if (tokens === undefined) return OPAQUE;
  const parts: Token[][] = [[]];
  for (const token of tokens) {
    if (syntaxOf(token) === ';') parts.push([]);
    else parts.at(-1)?.push(token);
  }
  // A function's body may hold what looks like the end of a transaction.
  if (tokens.some((token) => syntaxOf(token) === 'atomic') && parts.length > 2) return OPAQUE;
  return parts.filter((part) => part.length > 0).flatMap(classify);
}

function classify(tokens: readonly Token[]): readonly Statement[] {
  const words = tokens.slice(0, 12).map((token) => syntaxOf(token) ?? '');
  const [verb = '', second] = words;
  if (/^(select|with|values|table|\()$/.test(verb)) return queryOf(tokens);
  if (/^(insert|update|delete|merge|truncate)$/.test(verb)) return WRITE;
  if (verb === 'begin' || verb === 'start') return [{ kind: 'begin', isolation: levelIn(words) }];
  if (second === 'prepared') return WRITE;
  if (/^(commit|end|rollback|abort)$/.test(verb)) {
    if (words.includes('to')) return [{ kind: 'undo' }];
    const end: Statement = { kind: verb === 'commit' || verb === 'end' ? 'commit' : 'rollback' };
    const chains = words.includes('chain') && !words.includes('no');
    return chains ? [end, { kind: 'begin', isolation: 'imported' }] : [end];
  }
  if (verb === 'prepare') return second === 'transaction' ? [{ kind: 'commit' }] : [];
  if (verb === 'set' && words.slice(1, 3).some((word) => /^transaction(_isolation)?$/.test(word))) {
    const isolation = words.includes('snapshot')
      ? 'imported'
      : levelIn(tokens.map(({ text }) => text));
    return [{ kind: 'mode', isolation }];
  }
  if (/^(set|reset|discard)$/.test(verb))
    return [{ kind: 'set', assignments: assignmentsOfSet(tokens) }];
  return NEUTRAL.test(verb) ? [] : OPAQUE;
}

function queryOf(tokens: readonly Token[]): Statement[] {
  const mentionsNow = tokens.some(({ kind, text }) => kind === 'string' && NOW.test(text));
  const [shape, tested] = [shapeOfQuery(tokens), testedNames(tokens)];
  const query: Statement = { kind: 'query', shape, mentionsNow, tested };
  const assignments = assignmentsOfCalls(tokens);
  return assignments.length === 0 ? [query] : [query, { kind: 'set', assignments }];
}

function levelIn(words: readonly string[]): string | undefined {
  return /repeatable|serializable|committed/i.exec(words.join(' '))?.[0];
}
