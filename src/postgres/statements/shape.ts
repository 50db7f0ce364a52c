import { syntaxOf, type Token } from './tokens.js';

/*
 * A query's shape is the query with no value left in it, and each run of like items as one item. It
 * reads what the query reads, and the server can still parse it.
 */

/** After any other word, a string is a constant of the type of that name. */
const BEFORE_A_VALUE = new Set(
  `all and asymmetric between both by case default distinct document else escape first for from groups
  having ilike in leading like limit next not offset on or passing placing range returning rows select similar
  symmetric then to trailing value variadic when where zone`.split(/\s+/),
);
const TIME_TYPES = new Set(['date', 'time', 'timetz', 'timestamp', 'timestamptz']);
const SIZED_TYPE =
  /^(numeric|decimal|float|(var)?char|character|varying|bit|interval|time(stamp)?(tz)?)$/;
const NAME = /^["a-z_\u0080-\uffff]/;
/** The words that begin a clause in which a bare number is a column's position, or end one. */
const HAS_POSITIONS = new Map<string | undefined, boolean>([
  ['by', true],
  ...['select', 'limit', 'offset', 'fetch', 'having', 'window'].map((word): [string, boolean] => [
    word,
    false,
  ]),
]);

const AFTER_A_POSITION =
  /^(,|\)|asc|desc|nulls|using|order|limit|offset|fetch|for|having|window|union|intersect|except)$/;

/** What stands between two brackets. */
class Level {
  private readonly done: string[] = [];
  private last: string | undefined = undefined;
  /** What stands before the item. */
  separator = '';
  item: string[] = [];

  constructor(
    public isList: boolean,
    public hasPositions: boolean,
  ) {}

  endItem(separator: string): void {
    const text = this.item.join(' ');
    if (text !== this.last) this.done.push(this.separator, text);
    [this.separator, this.last, this.item] = [separator, text, []];
  }

  get text(): string {
    this.endItem('');
    return this.done.filter(Boolean).join(' ');
  }
}

export function shapeOfQuery(tokens: readonly Token[]): string {
  const numbers = renumbered(tokens);
  const outer: Level[] = [];
  let level = new Level(false, false);
  for (const [at, token] of tokens.entries()) {
    const [word, before] = [syntaxOf(token), syntaxOf(tokens[at - 1])];
    level.hasPositions = HAS_POSITIONS.get(word) ?? level.hasPositions;
    if (word === 'select' || word === 'values') level.isList = word === 'values';
    if (word === '(' || word === '[') {
      level.item.push(word);
      outer.push(level);
      const hasPositions: boolean = level.hasPositions
        ? /^(by|,|\(|rollup|cube|sets)$/.test(before ?? '')
        : before === 'on' && syntaxOf(tokens[at - 2]) === 'distinct';
      level = new Level(before === 'in' || before === 'array', hasPositions);
    } else if ((word === ')' || word === ']') && outer.length > 0) {
      const { text } = level;
      level = outer.pop() as Level;
      level.item.push(...(text === '' ? [word] : [text, word]));
    } else if (word === ',' ? level.isList : /^(or|union|values)$/.test(word ?? '')) {
      level.endItem(word as string);
    } else if (word === 'all' && before === 'union') {
      level.separator = 'union all';
    } else if (token.kind === 'string') {
      level.item.push(standIn(tokens, at, level.item));
    } else if (token.kind === 'number') {
      const isPosition = level.hasPositions && standsAlone(tokens, at);
      level.item.push(isPosition ? token.text : /^\d+$/.test(token.text) ? '1' : '1.0');
    } else if (token.kind === 'parameter') {
      // The server refuses a bare NULL as a position, and as a count WITH TIES.
      const needsType =
        (level.hasPositions && standsAlone(tokens, at)) || /^(first|next)$/.test(before ?? '');
      level.item.push(numbers.get(token.text) ?? (needsType ? '(NULL :: int)' : 'NULL'));
    } else {
      level.item.push(token.text);
    }
  }
  return [...outer, level].map(({ text }) => text).join(' ');
}

/** Whether a token is a whole item of its clause, and no part of an expression. */
function standsAlone(tokens: readonly Token[], at: number): boolean {
  const [before = '', after = ')'] = [syntaxOf(tokens[at - 1]), syntaxOf(tokens[at + 1])];
  return /^(by|,|\()$/.test(before) && AFTER_A_POSITION.test(after);
}

/** NULL takes its type from its place, as a parameter does. One that recurs keeps its first place's. */
function renumbered(tokens: readonly Token[]): Map<string, string> {
  const seen = new Set<string>();
  const numbers = new Map<string, string>();
  for (const { kind, text } of tokens) {
    if (kind !== 'parameter' || numbers.has(text)) continue;
    if (seen.has(text)) numbers.set(text, `$${numbers.size + 1}`);
    seen.add(text);
  }
  return numbers;
}

/** What takes a string's place. It may take a type's name off the end of `item`. */
function standIn(tokens: readonly Token[], at: number, item: string[]): string {
  if (syntaxOf(tokens[at - 1]) === '(' && syntaxOf(tokens[at - 2]) === 'extract') return 'epoch';
  // A type needs no length or precision.
  if (item.at(-1) === ')' && SIZED_TYPE.test(item.at(-4) ?? '')) item.splice(-3);
  const [before = '', second, third] = item.slice(-3).reverse();
  if (before === 'interval') return "'0'";
  if (TIME_TYPES.has(before) || (before === 'zone' && third !== 'at')) return "'2000-01-01 00:00'";
  if (!NAME.test(before) || BEFORE_A_VALUE.has(before)) return 'NULL';
  const words = second === '.' ? 3 : /^(precision|varying)$/.test(before) ? 2 : 1;
  return `NULL :: ${item.splice(-words).join(' ')}`;
}
