import { nameIn, syntaxOf, type Token } from './tokens.js';

const BEGINS_CONDITION = /^(where|on|using|having)$/;
const ENDS_CONDITION = /^(select|join|group|order|window|limit|offset|union|intersect|except)$/;
/** After a column, these ask for more than one value of it. */
const NO_EQUALITY = /^(is|not|between|<>|!=|[<>]=?)$/;

/** By name, whether a condition is sure to test it, or only mentions it. */
type Names = Map<string, boolean>;

/** What stands between two brackets, or in a CASE. */
class Level {
  private readonly names: Names = new Map();
  /** Those of each branch of the clause so far. */
  private branches: Names[] = [new Map()];

  constructor(public isCondition: boolean) {}

  add(name: string, isTested: boolean): void {
    const branch = this.branches.at(-1) as Names;
    branch.set(name, isTested || branch.get(name) === true);
  }

  branch(): void {
    this.branches.push(new Map());
  }

  /** Gives the names of all its clauses. The last to have one decides, as a WHERE does over a join's ON. */
  endClause(): Names {
    // ORMs write an empty list as a branch such as 1 = 0.
    const branches = this.branches.filter(({ size }) => size > 0);
    for (const name of new Set(branches.flatMap((branch) => [...branch.keys()])))
      this.names.set(
        name,
        branches.every((branch) => branch.get(name)),
      );
    this.branches = [new Map()];
    return this.names;
  }
}

/**
 * The names that a query's conditions test, whichever branch of an OR holds. A query that does not test a
 * key's column, such as `WHERE id = ANY($1) OR boss_id = ANY($1)`, reads rows with other values of it.
 */
export function testedNames(tokens: readonly Token[]): ReadonlySet<string> {
  const outer: Level[] = [];
  let level = new Level(false);
  for (const [at, token] of tokens.entries()) {
    const word = syntaxOf(token) ?? '';
    if (word === '(' || word === 'case') {
      outer.push(level);
      level = new Level(level.isCondition);
    } else if ((word === ')' || word === 'end') && outer.length > 0) {
      const inner = level.endClause();
      level = outer.pop() as Level;
      for (const [name, isTested] of inner) level.add(name, isTested);
    } else if (BEGINS_CONDITION.test(word) || ENDS_CONDITION.test(word)) {
      level.endClause();
      // The WHERE of an aggregate's FILTER follows its bracket, and picks no rows.
      level.isCondition = BEGINS_CONDITION.test(word) && syntaxOf(tokens[at - 1]) !== '(';
    } else if (level.isCondition && word === 'or') {
      level.branch();
    } else if (level.isCondition && isName(token)) {
      level.add(nameIn(token), !NO_EQUALITY.test(syntaxOf(tokens[at + 1]) ?? ''));
    }
  }
  return new Set([...level.endClause()].flatMap(([name, isTested]) => (isTested ? name : [])));
}

function isName({ kind, text }: Token): boolean {
  return kind === 'quoted' || (kind === 'word' && text !== 'false');
}
