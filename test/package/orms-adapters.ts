const flat = ({ id, title, author }) => ({ id, title, author: author.name });
const plain = ({ id, name }) => ({ id, name });

/** For the drivers' suite: each ORM on two connections, by its own way of joining. */
export const ADAPTERS = {
  Kysely(require, connectionString) {
    const { Kysely, PostgresDialect } = require('kysely');
    const pool = new (require('pg').Pool)({ connectionString, max: 2 });
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
    return {
      handle: db,
      close: () => db.destroy(),
      transaction: (task) => db.transaction().execute(task),
      books: (on, ids) =>
        on
          .selectFrom('books')
          .innerJoin('authors', 'authors.id', 'author_id')
          .select(['books.id', 'title', 'name as author'])
          .where('books.id', 'in', ids)
          .execute(),
      authors: (on, ids) => on.selectFrom('authors').selectAll().where('id', 'in', ids).execute(),
      loans: (on) => on.selectFrom('loans').selectAll().execute(),
      retitle: (on, id, title) =>
        on.updateTable('books').set({ title }).where('id', '=', id).execute(),
    };
  },

  Drizzle(require, connectionString) {
    const { eq, inArray } = require('drizzle-orm');
    const { integer, pgTable, text } = require('drizzle-orm/pg-core');
    const { drizzle } = require('drizzle-orm/node-postgres');
    const db = drizzle({ connection: { connectionString, max: 2 } });
    const authors = pgTable('authors', { id: integer(), name: text() });
    const books = pgTable('books', { id: integer(), title: text(), author: integer('author_id') });
    return {
      handle: db,
      close: () => db.$client.end(),
      transaction: (task) => db.transaction(task),
      books: (on, ids) =>
        on
          .select({ id: books.id, title: books.title, author: authors.name })
          .from(books)
          .innerJoin(authors, eq(authors.id, books.author))
          .where(inArray(books.id, ids)),
      authors: (on, ids) => on.select().from(authors).where(inArray(authors.id, ids)),
      loans: (on) => on.select().from(pgTable('loans', { id: integer() })),
      retitle: (on, id, title) => on.update(books).set({ title }).where(eq(books.id, id)),
    };
  },

  Sequelize(require, url) {
    const { Sequelize, TEXT } = require('sequelize');
    const define = { timestamps: false, underscored: true };
    const db = new Sequelize(url, { logging: false, pool: { max: 2 }, define });
    const Author = db.define('author', { name: TEXT });
    const Book = db.define('book', { title: TEXT });
    const Loan = db.define('loan', {});
    Book.belongsTo(Author);
    return {
      handle: null,
      close: () => db.close(),
      transaction: (task) => db.transaction(task),
      books: async (transaction, id) =>
        (await Book.findAll({ where: { id }, include: Author, transaction })).map(flat),
      authors: (transaction, id) => Author.findAll({ where: { id }, raw: true, transaction }),
      loans: (transaction) => Loan.findAll({ transaction }),
      retitle: (transaction, id, title) => Book.update({ title }, { where: { id }, transaction }),
    };
  },

  async TypeORM(require, url) {
    const { DataSource, EntitySchema, In } = require('typeorm');
    const entity = (name, columns, relations) =>
      new EntitySchema({
        name,
        columns: { id: { type: 'int', primary: true }, ...columns },
        relations,
      });
    const author = { type: 'many-to-one', target: 'authors', joinColumn: { name: 'author_id' } };
    const entities = [
      entity('authors', { name: { type: 'text' } }),
      entity('books', { title: { type: 'text' } }, { author }),
      entity('loans'),
    ];
    const db = await new DataSource({ type: 'postgres', url, poolSize: 2, entities }).initialize();
    return {
      handle: db.manager,
      close: () => db.destroy(),
      transaction: (task) => db.transaction(task),
      books: async (on, ids) =>
        (await on.find('books', { where: { id: In(ids) }, relations: { author: true } })).map(flat),
      authors: (on, ids) => on.findBy('authors', { id: In(ids) }),
      loans: (on) => on.find('loans'),
      retitle: (on, id, title) => on.update('books', id, { title }),
    };
  },

  async MikroORM(require, clientUrl) {
    const { EntitySchema, MikroORM } = require('@mikro-orm/postgresql');
    const entity = (name, properties) =>
      new EntitySchema({
        name,
        tableName: `${name.toLowerCase()}s`,
        properties: { id: { type: 'integer', primary: true }, ...properties },
      });
    const entities = [
      entity('Author', { name: { type: 'text' } }),
      entity('Book', { title: { type: 'text' }, author: { kind: 'm:1', entity: 'Author' } }),
      entity('Loan'),
    ];
    const orm = await MikroORM.init({ clientUrl, entities, pool: { min: 0, max: 2 } });
    const fork = (em) => em.fork({ keepTransactionContext: true });
    return {
      handle: orm.em,
      close: () => orm.close(),
      transaction: (task) => orm.em.fork().transactional(task),
      books: async (on, ids) =>
        (await fork(on).find('Book', ids, { populate: ['author'] })).map(flat),
      authors: async (on, ids) => (await fork(on).find('Author', ids)).map(plain),
      loans: (on) => fork(on).findAll('Loan'),
      retitle: (on, id, title) => fork(on).nativeUpdate('Book', id, { title }),
    };
  },

  Prisma(require, connectionString) {
    const { PrismaClient } = require('./library/generated/client.js');
    const adapter = new (require('@prisma/adapter-pg').PrismaPg)({ connectionString, max: 2 });
    const db = new PrismaClient({ adapter });
    const among = (ids) => ({ where: { id: { in: ids } } });
    return {
      handle: db,
      close: () => db.$disconnect(),
      transaction: (task) => db.$transaction(task),
      books: async (on, ids) =>
        (await on.book.findMany({ ...among(ids), include: { author: true } })).map(flat),
      authors: (on, ids) => on.author.findMany(among(ids)),
      loans: (on) => on.loan.findMany(),
      retitle: (on, id, title) => on.book.update({ where: { id }, data: { title } }),
    };
  },
};
