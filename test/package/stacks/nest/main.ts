import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { loads } from './data.js';
import { intercepted } from './enhancers.js';

const warnings: string[] = [];
process.on('warning', ({ name, message }) => name === 'KeyloaderWarning' && warnings.push(message));

async function moduleOf(way: string) {
  if (way === 'code-first') return (await import('./code-first.js')).AppModule;
  const { AppModule, unguarded } = await import('./schema-first.js');
  return way === 'schema-first' ? AppModule : unguarded(way);
}

async function main(way: string) {
  const app = await NestFactory.create(await moduleOf(way), { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  await new Promise(setImmediate);
  const atStart = [...warnings];
  const url = `${await app.getUrl()}/graphql`;
  const ask = async (query: string, authorization?: string) => {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...(authorization && { authorization }) },
      body: JSON.stringify({ query }),
    });
    const { data, errors } = await response.json();
    return errors?.[0].message ?? data;
  };
  const read = '{ user(id: 1) { name mentor { name } } }';
  const seen = {
    cold: await ask(read, 'ada'),
    warm: await ask(read, 'ada'),
    anonymous: await ask(read),
    banned: await ask(read, 'banned'),
    renamed: await ask('mutation { rename(id: 2, name: "rob") { name } }', 'ada'),
    after: await ask(read, 'ada'),
  };
  await app.close();
  console.log(JSON.stringify({ ...seen, loads, intercepted, atStart, warnings }));
}

main(process.argv[2] as string).catch(({ message }) => {
  console.log(JSON.stringify({ refusal: message }));
});
