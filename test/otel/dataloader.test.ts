import { expect, it } from 'vitest';
import { output } from '../support/command.js';

it("is traced by OpenTelemetry's dataloader instrumentation, shared or not", async () => {
  const printed = await output(process.execPath, ['--import=tsx', 'test/otel/traced-drop-in.ts']);
  const { plain, cold, warm } = JSON.parse(printed);

  expect(plain.map(({ name }) => name)).toEqual(
    ['batch', 'load', 'load', 'prime', 'clear', 'clearAll'].map(
      (verb) => `dataloader.${verb} users`,
    ),
  );
  expect(cold).toEqual([
    { name: 'keyloader.load User.id', parent: 'dataloader.batch users' },
    ...plain,
  ]);
  expect(warm).toEqual(plain);
});
