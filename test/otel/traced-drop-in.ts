// Prints the spans of a drop-in loader. A process of its own, since instrumentation hooks `require`.
import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { registerInstrumentations } from '@opentelemetry/instrumentation';
import { DataloaderInstrumentation } from '@opentelemetry/instrumentation-dataloader';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';

const exporter = new InMemorySpanExporter();
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
trace.setGlobalTracerProvider(
  new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
);
registerInstrumentations({ instrumentations: [new DataloaderInstrumentation()] });

const { createCache } = require('keyloader');
const DataLoader = require('keyloader/dataloader');
const { instrument } = require('keyloader/otel');

async function spansOf(options) {
  exporter.reset();
  const loader = new DataLoader(async (ids) => ids.map((id) => ({ id })), options);
  await Promise.all([loader.load(1), loader.load(2)]);
  loader.prime(3, { id: 3 }).clear(3).clearAll();
  const spans = exporter.getFinishedSpans();
  return spans.map(({ name, parentSpanContext }) => ({
    name,
    parent: spans.find((span) => span.spanContext().spanId === parentSpanContext?.spanId)?.name,
  }));
}

async function main() {
  const cache = createCache({ name: 'User', keys: { id: true }, scope: 'global' });
  instrument(cache);
  const shared = { name: 'users', shared: { cache, by: 'id' } };
  const plain = await spansOf({ name: 'users' });
  const cold = await spansOf(shared);
  for (const id of [1, 2]) cache.set({ id });
  console.log(JSON.stringify({ plain, cold, warm: await spansOf(shared) }));
}

main();
