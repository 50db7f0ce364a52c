import { nameIn, syntaxOf, type Token } from './tokens.js';

/** What of a session bears on what its statements read. Undefined is its default, and null unknown. */
export interface SessionSettings {
  readonly role?: string | null | undefined;
  readonly path?: string | null | undefined;
  /** That of the transactions to come. */
  readonly isolation?: string | null | undefined;
}

/** One change of a setting. Its parts may be parameters. */
export interface Assignment {
  readonly name: Token | undefined;
  /** Undefined if it is no plain value. */
  readonly value: Token | undefined | 'default';
  readonly isLocal: Token | undefined;
}

const FIELDS = new Map<string, keyof SessionSettings>([
  ['role', 'role'],
  ['session_authorization', 'role'],
  ['search_path', 'path'],
  ['default_transaction_isolation', 'isolation'],
]);
const ALIASES = new Map([
  ['schema', 'search_path'],
  ['authorization', 'session_authorization'],
  ['characteristics', 'default_transaction_isolation'],
]);
export const UNKNOWN: SessionSettings = { role: null, path: null, isolation: null };

/** Of a `SET`, a `RESET` or a `DISCARD ALL`. */
export function assignmentsOfSet([verb, ...given]: readonly Token[]): Assignment[] {
  const isLocal = text(String(syntaxOf(given[0]) === 'local'));
  const start = given.findIndex((token) => !/^(local|session)$/.test(syntaxOf(token) ?? ''));
  const [first, ...rest] = given.slice(start);
  if (first === undefined || syntaxOf(rest[0]) === '.') return [];
  const name = ALIASES.get(first.text) ?? nameIn(first).toLowerCase();
  const items = rest.filter((token) => !/^(to|=|,)$/.test(syntaxOf(token) ?? ''));
  if (verb?.text !== 'set' || syntaxOf(items[0]) === 'default') {
    const names = name === 'all' ? [...FIELDS.keys()] : [name];
    return names.map((each) => ({ name: text(each), value: 'default', isLocal }));
  }
  const names = items.map(nameIn);
  const value =
    name === 'search_path'
      ? names.map((schema) => `"${schema.replaceAll('"', '""')}"`).join(',')
      : names.join(' ');
  const isAboutOthers = first.text === 'characteristics' && !names.includes('isolation');
  return isAboutOthers ? [] : [{ name: text(name), value: text(value), isLocal }];
}

/** Of a query's calls of `set_config`. */
export function assignmentsOfCalls(tokens: readonly Token[]): Assignment[] {
  return tokens.flatMap((token, at) => {
    if (token.kind === 'string' || nameIn(token) !== 'set_config') return [];
    const [name, value, isLocal] = argumentsAt(tokens, at + 2);
    return [{ name, value, isLocal }];
  });
}

/** What an assignment changes, if anything that matters, and whether that ends with the transaction. */
export function effectOf(assignment: Assignment, values: unknown) {
  const [name, value, isLocal] = [assignment.name, assignment.value, assignment.isLocal].map(
    (token) => (token === 'default' ? undefined : valueIn(token, values)),
  );
  const field = FIELDS.get(name?.toLowerCase() ?? '');
  if (field === undefined && name !== null) return undefined;
  const isNone = field === 'role' && value === 'none';
  const known = isLocal === null ? null : isNone ? undefined : value;
  const change: SessionSettings = field === undefined ? UNKNOWN : { [field]: known };
  return { change, isLocal: /^(t|true|on|1)$/i.test(isLocal ?? '') };
}

/** Whether all of a transaction's statements at this level read as of its first. */
export function keepsSnapshot(isolation: string): boolean {
  return !/committed/i.test(isolation);
}

function valueIn(token: Token | undefined, values: unknown): string | null {
  if (token?.kind === 'string' || /^(true|false)$/.test(syntaxOf(token) ?? ''))
    return (token as Token).text;
  const given = token?.kind === 'parameter' && Array.isArray(values);
  const value: unknown = given ? values[Number(token.text.slice(1)) - 1] : undefined;
  return typeof value === 'string' || typeof value === 'boolean' ? String(value) : null;
}

/** Each argument's one token, cast or not. Undefined for an expression. */
function argumentsAt(tokens: readonly Token[], start: number): (Token | undefined)[] {
  const found: Token[][] = [[]];
  for (let at = start, depth = 0; at < tokens.length && depth >= 0; at++) {
    const word = syntaxOf(tokens[at]);
    depth += Number(word === '(') - Number(word === ')');
    if (word === ',' && depth === 0) found.push([]);
    else if (depth >= 0) found.at(-1)?.push(tokens[at] as Token);
  }
  return found.map((parts) =>
    parts.length === 1 || (parts.length === 3 && syntaxOf(parts[1]) === '::')
      ? parts[0]
      : undefined,
  );
}

function text(content: string): Token {
  return { kind: 'string', text: content };
}
