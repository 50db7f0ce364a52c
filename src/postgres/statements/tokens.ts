export interface Token {
  readonly kind: 'word' | 'quoted' | 'string' | 'number' | 'parameter' | 'symbol';
  /** A word is in lower case, and a string is its content. Any other is as it was written. */
  readonly text: string;
}

const LETTER = 'A-Za-z_\\u0080-\\uffff';
const PATTERNS = {
  space: String.raw`[ \t\n\r\f\v]+|--[^\n\r]*`,
  comment: String.raw`/\*`,
  string: String.raw`[eE]'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'|(?:[bBnNxX]|[uU]&)?'[^']*(?:''[^']*)*'`,
  dollars: String.raw`\$(?:[${LETTER}][${LETTER}\d]*)?\$`,
  quoted: '(?:[uU]&)?"[^"]*(?:""[^"]*)*"',
  parameter: String.raw`\$\d+`,
  number: String.raw`0[xXoObB]\w+|(?:\d[\d_]*(?:\.[\d_]*)?|\.\d[\d_]*)(?:[eE][-+]?\d+)?`,
  word: String.raw`[${LETTER}][${LETTER}\d$]*`,
  symbol: String.raw`::|:=|[,;.:()[\]]|(?:(?!--|/\*)[-+*/<>=~!@#%^&|\x60?])+`,
};
const KINDS = Object.keys(PATTERNS) as (keyof typeof PATTERNS)[];
const TOKEN = new RegExp(`(${Object.values(PATTERNS).join(')|(')})`, 'y');

/** Splits SQL as PostgreSQL's lexer does, without its comments. Undefined if that would refuse it. */
export function tokensOf(sql: string): Token[] | undefined {
  const tokens: Token[] = [];
  for (let at = 0; at < sql.length; ) {
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(sql);
    if (match === null) return undefined;
    const [text] = match;
    const kind = KINDS[match.indexOf(text, 1) - 1] as (typeof KINDS)[number];
    at += text.length;
    if (kind === 'comment') at = endOfComment(sql, at);
    else if (kind === 'dollars') {
      const end = sql.indexOf(text, at);
      if (end < 0) return undefined;
      tokens.push({ kind: 'string', text: sql.slice(at, end) });
      at = end + text.length;
    } else if (kind === 'string') {
      // A string may go on in the next line.
      const start = tokens.at(-1)?.kind === 'string' ? tokens.pop()?.text : '';
      tokens.push({ kind, text: start + unquoted(text, "'") });
    } else if (kind === 'word') tokens.push({ kind, text: folded(text) });
    else if (kind !== 'space') tokens.push({ kind, text });
  }
  return tokens;
}

/** A name as the server takes it, or any other token's text. */
export function nameIn({ kind, text }: Token): string {
  return kind === 'quoted' ? unquoted(text, '"') : text;
}

function unquoted(text: string, quote: string): string {
  return text.slice(text.indexOf(quote) + 1, -1).replaceAll(quote + quote, quote);
}

/** The text of a word or a symbol, which no value or quoted name can pass for. */
export function syntaxOf(token: Token | undefined): string | undefined {
  return token?.kind === 'word' || token?.kind === 'symbol' ? token.text : undefined;
}

/** PostgreSQL folds only ASCII. */
function folded(word: string): string {
  return word.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase());
}

/** Comments nest. */
function endOfComment(sql: string, start: number): number {
  const edges = /\/\*|\*\//g;
  edges.lastIndex = start;
  for (let depth = 1; depth > 0; ) {
    const edge = edges.exec(sql);
    if (edge === null) return sql.length;
    depth += edge[0] === '/*' ? 1 : -1;
  }
  return edges.lastIndex;
}
