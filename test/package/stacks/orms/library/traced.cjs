// Reads a book beside OpenTelemetry's instrumentation of pg, which is put on before or after the feed.
const { context, trace } = require('@opentelemetry/api');
const { AsyncLocalStorageContextManager } = require('@opentelemetry/context-async-hooks');
const { PgInstrumentation } = require('@opentelemetry/instrumentation-pg');
const sdk = require('@opentelemetry/sdk-trace-base');
const { createCache } = require('keyloader');
const { postgresFeed } = require('keyloader/postgres');

const [connectionString, order] = process.argv.slice(2);
const TEXT = 'SELECT id, title FROM books WHERE id = ANY($1)';
const exporter = new sdk.InMemorySpanExporter();
const spanProcessors = [new sdk.SimpleSpanProcessor(exporter)];
trace.setGlobalTracerProvider(new sdk.BasicTracerProvider({ spanProcessors }));
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

const instrumentation = new PgInstrumentation();
// This feed is there before pg, which is loaded while both watch for it.
const early = postgresFeed({ db: { query: (text, values) => pool.query(text, values) } });
const pool = new (require('pg').Pool)({ connectionString, max: 1 });
const errors = [];

async function follow(feed) {
  const books = createCache({
    name: 'Book',
    keys: { id: true },
    scope: 'global',
    load: async (ids) => (await pool.query(TEXT, [ids])).rows,
    feed: feed.table('books'),
  });
  books.on('error', (error) => errors.push(error.message));
  await feed.install();
  await feed.ready();
  return books;
}

function read(books) {
  return trace.getTracer('test').startActiveSpan('request', async (request) => {
    exporter.reset();
    const { title } = await books.get('id', 1);
    const parents = exporter
      .getFinishedSpans()
      .filter(({ attributes }) => Object.values(attributes).includes(TEXT))
      .map((span) => span.parentSpanContext?.spanId === request.spanContext().spanId && 'request');
    return { title, parents, isStored: books.peek('id', 1) !== undefined };
  });
}

async function main() {
  let feed = early;
  if (order === 'last') {
    await early.close();
    instrumentation.disable();
    feed = postgresFeed({ db: pool });
    instrumentation.enable();
  }
  const books = await follow(feed);
  const open = await read(books);
  await feed.close();
  const closed = await read(books);
  const next = postgresFeed({ db: pool });
  const reopened = await read(await follow(next));
  await next.close();
  await pool.end();
  console.log(JSON.stringify({ open, closed, reopened, errors }));
}

main();
