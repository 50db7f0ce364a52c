import { createCache, createLoaders } from 'keyloader';
import { createSchemaCache } from 'keyloader/graphql';
import { expectTypeOf } from 'vitest';

interface Columns {
  id: number;
  teamId: number;
}
declare class User {
  constructor(columns: Columns);
  id: number;
  teamId: number;
  columns(): Columns;
}
declare const usersById: (ids: readonly number[]) => Promise<User[]>;
const common = { name: 'User', scope: 'global' } as const;

const users = createCache({
  ...common,
  keys: { id: true, teamId: { unique: false } },
  load: { id: usersById },
  perRequest: {
    toRow: (user) => user.columns(),
    fromRow(row) {
      expectTypeOf(row).toEqualTypeOf<Columns>();
      return new User(row);
    },
  },
});
expectTypeOf(users.get('id', 1)).resolves.toEqualTypeOf<User | null>();
expectTypeOf(users.get('teamId', 1)).resolves.items.toEqualTypeOf<User>();
expectTypeOf(createLoaders(users).id.load(1)).resolves.toEqualTypeOf<User | null>();

// With no batch function, the conversions say what a row is.
const model = { toRow: (user: User) => user.columns(), fromRow: (row: Columns) => new User(row) };
const brought = createCache({ ...common, keys: { id: true }, perRequest: model });
expectTypeOf(brought.get('id', 1)).resolves.toEqualTypeOf<User | null>();

const copies = createCache({
  ...common,
  keys: { id: true },
  load: { id: usersById },
  perRequest: 'copy',
});
expectTypeOf(copies.get('id', 1)).resolves.toEqualTypeOf<User | null>();

const answers = createCache({ ...common, load: { user: usersById }, perRequest: model });
expectTypeOf(answers.get('user', 1)).resolves.toEqualTypeOf<User>();

// A writer gets rows, and may give rows or instances.
createCache({
  ...common,
  keys: { id: true },
  load: { id: usersById },
  perRequest: model,
  writer: {
    save(rows) {
      // @ts-expect-error A row has no methods.
      rows[0]?.columns();
      return usersById([]);
    },
    remove() {},
  },
});

createSchemaCache({ defaults: { scope: 'global', perRequest: 'copy' }, types: {} });
createSchemaCache({
  defaults: { scope: 'global' },
  types: { User: { load: { id: usersById }, perRequest: model } },
});

// @ts-expect-error It needs both.
createCache({ ...common, keys: { id: true }, perRequest: { toRow: model.toRow } });
