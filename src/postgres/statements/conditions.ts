import { nameIn, syntaxOf, type Token } from './tokens.js';

const BEGINS_CONDITION = /^(where|on|using|having)$/;
const ENDS_CONDITION = /^(select|join|group|order|window|limit|offset|union|intersect|except)$/;

/** What stands between two brackets. */
class Level {
  private readonly tested = new Set<string>();
  /** The names in each branch of the condition so far. */
  private branches: Set<string>[] = [new Set()];

  constructor(public isCondition: boolean) {}

  add(names: Iterable<string>): void {
    for (const name of names) this.branches.at(-1)?.add(name);
  }

  branch(): void {
    this.branches.push(new Set());
  }

  /** Ends a clause, and gives what all so far have tested. */
  endClause(): Set<string> {
    const { branches, tested } = this;
    for (const name of branches[0] ?? [])
      if (branches.every((branch) => branch.has(name))) tested.add(name);
    this.branches = [new Set()];
    return tested;
  }
}

/**
 * The names that a query's conditions test, whichever branch of an OR holds. A query that does not test a
 * key's column, such as `WHERE id = ANY($1) OR boss_id = ANY($1)`, reads rows with other values of it.
 */
export function testedNames(tokens: readonly Token[]): ReadonlySet<string> {
  const outer: Level[] = [];
  let level = new Level(false);
  for (const token of tokens) {
    const word = syntaxOf(token) ?? '';
    if (word === '(') {
      outer.push(level);
      level = new Level(level.isCondition);
    } else if (word === ')' && outer.length > 0) {
      const inner = level.endClause();
      level = outer.pop() as Level;
      level.add(inner);
    } else if (BEGINS_CONDITION.test(word) || ENDS_CONDITION.test(word)) {
      level.endClause();
      level.isCondition = BEGINS_CONDITION.test(word);
    } else if (level.isCondition && word === 'or') level.branch();
    else if (level.isCondition && (token.kind === 'word' || token.kind === 'quoted'))
      level.add([nameIn(token)]);
  }
  return level.endClause();
}
