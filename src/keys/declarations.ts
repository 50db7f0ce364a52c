import { KeyloaderError } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { badOption, checkOptions, choiceOption, functionOption } from '../common/options.js';
import { Key } from './key.js';
import { Keys } from './keys.js';
import { type SummaryOptions, withSummaries } from './summaries.js';
import type { KeyOptions } from './types.js';
import { checkValueType } from './value-types.js';

const KEY_OPTIONS = [
  'fields',
  'extract',
  'primary',
  'unique',
  'where',
  'immutable',
  'valueType',
  'ignoreCase',
  'normalize',
  'parse',
];

/** Checks the `keys` option, and those that declare summaries. */
export function parseKeys(
  type: string,
  declarations: unknown,
  summaries: SummaryOptions = {},
): Keys {
  if (!isPlainObject(declarations)) {
    throw badOption(`${type}: keys`, 'an object such as { id: true }', declarations);
  }
  const declared = new Map(
    Object.entries(declarations).map(([name, options]) => [
      name,
      checkKey(`${type}: keys.${name}`, options),
    ]),
  );
  const primary = primaryName(type, declared);
  const names = [primary, ...[...declared.keys()].filter((name) => name !== primary)];
  const all = names.map((name, slot) => new Key(type, name, slot, declared.get(name) ?? {}));
  return new Keys(type, all, withSummaries(type, all, summaries));
}

function checkKey(where: string, declaration: unknown): KeyOptions {
  if (declaration === true) return {};
  if (!isPlainObject(declaration)) throw badOption(where, 'true or an object', declaration);
  checkOptions(where, declaration, KEY_OPTIONS);
  for (const flag of ['primary', 'unique', 'immutable', 'ignoreCase']) {
    choiceOption(`${where}.${flag}`, declaration[flag], [true, false]);
  }
  for (const hook of ['extract', 'where', 'normalize', 'parse']) {
    functionOption(`${where}.${hook}`, declaration[hook]);
  }
  const { fields, extract } = declaration;
  if (fields !== undefined && !isFieldList(fields)) {
    throw badOption(`${where}.fields`, `a list of distinct paths, such as ['orgId']`, fields);
  }
  if (fields !== undefined && extract !== undefined) {
    throw new KeyloaderError('BAD_CONFIG', `${where} has both fields and extract. Keep one.`);
  }
  checkValueType(`${where}.valueType`, declaration.valueType, fields?.length ?? 1);
  const { unique, primary, immutable } = declaration;
  if (fields?.length === 0 && (unique || primary || immutable === false)) {
    throw new KeyloaderError(
      'BAD_CONFIG',
      `${where}.fields is empty, so every row has its one value for life: it cannot be unique, primary or mutable. Give it fields, or leave that option out.`,
    );
  }
  return declaration;
}

function isFieldList(fields: unknown): fields is string[] {
  return (
    Array.isArray(fields) &&
    new Set(fields).size === fields.length &&
    fields.every((field) => typeof field === 'string' && !field.split('.').includes(''))
  );
}

function primaryName(type: string, declared: ReadonlyMap<string, KeyOptions>): string {
  const primaries = [...declared].filter(([, options]) => options.primary).map(([name]) => name);
  const name = primaries[0] ?? 'id';
  const options = declared.get(name);
  let problem: string;
  if (primaries.length > 1) {
    problem = `keys ${primaries.join(' and ')} are each marked primary. Mark only one.`;
  } else if (options === undefined || options.primary === false) {
    problem = 'keys has no primary key. Declare one named id, or give one primary: true.';
  } else if (options.fields?.length === 0) {
    problem = `the primary key ${name} has empty fields. Name the property that identifies a row.`;
  } else if (options.unique === false) {
    problem = `the primary key ${name} has unique: false. Give a unique key primary: true.`;
  } else if (options.where !== undefined) {
    problem = `the primary key ${name} has where, but every row has that key. Leave such rows out in the batch functions.`;
  } else {
    return name;
  }
  throw new KeyloaderError('BAD_CONFIG', `${type}: ${problem}`);
}
