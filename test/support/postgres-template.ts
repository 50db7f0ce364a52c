import { hasPostgres, makeTemplate } from './postgres.js';

export async function setup() {
  if (hasPostgres) return makeTemplate();
}
