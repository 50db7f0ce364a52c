import type { Provided } from '../common/types.js';

/** An id object with a string form of its own, such as MongoDB's ObjectId. */
interface IdObject {
  toString(): string;
}

/**
 * A value of a key, or one part of a composite's. `1`, `1n` and `'1'` are the same value. Pass ids past
 * 2^53 as strings or bigints. A Date stops at the millisecond, so select a finer timestamp as text.
 */
export type KeyValue = string | number | bigint | boolean | Date | Uint8Array | (object & IdObject);

/** A column's type, by which a key compares its values as the database does. */
export type ValueType = 'int' | 'bigint' | 'uuid';

/** How a key's value is read from a row, and how values are compared. */
export interface KeyOptions<Row = unknown> {
  /**
   * The row's properties, as dotted paths. Several make a composite, and none a key whose one
   * value, `[]`, every row has. A batch function gets a composite as its reader gave it, as an array
   * or an object. Default: the key's name.
   */
  readonly fields?: readonly string[];
  /** Derives the value from a row, in place of `fields`. */
  extract?(row: Row): KeyValue | null | undefined;
  /**
   * Which rows have this key, as with a partial index: `(row) => !row.removedAt`. It must depend on the
   * row alone. The queries of aggregates and connections must filter for themselves. Default: all.
   */
  where?(row: Row): boolean;
  /** Marks the key that identifies an entity and never changes. Default: the key named `id`. */
  readonly primary?: boolean;
  /** With `false`, a read gives a list. */
  readonly unique?: boolean;
  /** Promises that a row keeps its value for life, so that a write drops only that group's answers. */
  readonly immutable?: boolean;
  /**
   * Takes every spelling of a value as one, such as `7`, `'7'` and `'007'`, and hands the batch
   * function a number, a bigint or a lower-case UUID. A value that cannot be of the type has no
   * row. A composite takes a list, with null for a part that has no type.
   */
  readonly valueType?: ValueType | readonly (ValueType | null)[];
  /** Compares text in lower case. The source must too: `lower(email) = ANY(…)`. */
  readonly ignoreCase?: boolean;
  /** Maps the values of reads and rows to one spelling. A composite's is passed as an array. */
  normalize?(value: KeyValue): KeyValue;
  /** Decodes what GraphQL clients send, such as a Relay global id. Only directives use it. */
  parse?(value: KeyValue): KeyValue;
}

/** A type's keys by name. `true` is a unique key on the property of that name. */
export type KeyDeclarations<Row = unknown> = Readonly<Record<string, true | KeyOptions<Row>>>;

export type KeyName<Keys> = keyof Keys & string;

export type UniqueKeyName<Keys> = {
  [Name in KeyName<Keys>]: Keys[Name] extends Grouping ? never : Name;
}[KeyName<Keys>];

/** The names of the non-unique keys, or any text if the keys are not known. */
export type GroupKeyName<Keys> = string extends keyof Keys
  ? string
  : Exclude<KeyName<Keys>, UniqueKeyName<Keys>>;

export type Grouping = { unique: false } | { fields: readonly [] };

/** What a read by the key `Name` takes. */
export type ValueOfKey<Row, Keys, Name extends keyof Keys> = string extends keyof Keys
  ? KeyValue
  : Keys[Name] extends { per: infer Per extends keyof Keys }
    ? ValueOfKey<Row, Keys, Per>
    : Keys[Name] extends { extract(row: never): infer Derived }
      ? Spellings<Derived>
      : Keys[Name] extends { fields: infer Fields extends readonly string[] }
        ? ValueOfFields<Row, Fields>
        : ValueOfField<Row, Name>;

/** What a read by the key `Name` gives. */
export type ResultOfKey<Row, Keys, Name extends keyof Keys> = Keys[Name] extends {
  result: infer Result;
}
  ? Result
  : Keys[Name] extends Grouping
    ? readonly Row[]
    : Row | null;

/** What the batch function of a key with these options gets. */
export type SourceValue<Options> = Options extends { valueType: infer Type }
  ? Type extends readonly [infer Only]
    ? ValueOfType<Only>
    : Type extends readonly unknown[]
      ? KeyValue
      : ValueOfType<Type>
  : KeyValue;

type ValueOfType<Type> = Type extends 'int'
  ? number
  : Type extends 'bigint'
    ? bigint
    : Type extends 'uuid'
      ? string
      : KeyValue;

/** The names of the keys whose batch functions get one type of value. */
export type TypedKeyName<Keys> = {
  [Name in keyof Keys]: KeyValue extends SourceValue<Keys[Name]> ? never : Name;
}[keyof Keys];

/** `Typed` if some key has a `valueType`. Otherwise `Untyped`, as also while `Keys` is generic. */
export type IfTyped<Keys, Typed, Untyped> =
  | Provided<Untyped, [TypedKeyName<Keys>] extends [never] ? true : never>
  | (Keys extends unknown ? ([TypedKeyName<Keys>] extends [never] ? Untyped : Typed) : never);

type ValueOfFields<Row, Fields extends readonly string[]> = string[] extends Fields
  ? KeyValue
  : Fields extends readonly []
    ? readonly []
    : Fields extends readonly [infer Only]
      ? ValueOfField<Row, Only>
      :
          | { readonly [Position in keyof Fields]: ValueOfField<Row, Fields[Position]> }
          | { readonly [Field in Fields[number]]: ValueOfField<Row, Field> };

type ValueOfField<Row, Path> = Path extends keyof Row
  ? Spellings<Row[Path]>
  : Path extends `${infer Head extends keyof Row & string}.${infer Rest}`
    ? ValueOfField<NonNullable<Row[Head]>, Rest>
    : KeyValue;

/** GraphQL sends numeric ids as strings, and drivers give big ones as strings or bigints. */
type Spellings<Value> = unknown extends Value
  ? KeyValue
  : Value extends null | undefined
    ? never
    : Value extends string | number | bigint
      ? string | number | bigint
      : Value extends boolean
        ? boolean
        : Value extends Uint8Array
          ? Uint8Array
          : Value extends Date
            ? Date
            : Value | string;
