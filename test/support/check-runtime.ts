// Runs before each test file, so that a CI step cannot pass on another version than it names.
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { expect } from 'vitest';

const { EXPECTED_NODE, EXPECTED_GRAPHQL } = process.env;
const major = (version) => /\d+/.exec(version)[0];

if (EXPECTED_NODE) {
  const onPath = execFileSync('node', ['--version'], { encoding: 'utf8' });
  expect([process.version, onPath].map(major)).toEqual([EXPECTED_NODE, EXPECTED_NODE]);
}
if (EXPECTED_GRAPHQL) {
  const copies = [await import('graphql'), createRequire(import.meta.url)('graphql')];
  expect(copies.map((copy) => major(copy.version))).toEqual([EXPECTED_GRAPHQL, EXPECTED_GRAPHQL]);
}
