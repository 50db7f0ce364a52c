import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { gunzipSync } from 'node:zlib';

export interface Workload {
  readonly name: string;
  readonly keys: Int32Array;
  readonly capacities: readonly number[];
}

/** The traces of the cache2k benchmark suite that have customary capacities. */
const CACHE2K = new Map([
  ['orm-busy', [625, 2500, 10_000]],
  ['web07', [300, 1200, 3000]],
]);

/** For any other trace, as shares of its distinct keys. */
const SHARES = [0.01, 0.05, 0.2];

/** Reads gzip that holds one big-endian 32-bit key per access. */
export function readTrace(path: string, limit: number): Workload {
  const bytes = unzip(path);
  if (bytes.length === 0 || bytes.length % 4 !== 0) {
    throw new Error(`${path} is no trace: ${bytes.length} bytes make no list of 32-bit keys.`);
  }
  const length = Math.min(bytes.length / 4, limit);
  const keys = Int32Array.from({ length }, (_, at) => bytes.readInt32BE(at * 4));
  const name = basename(path).replace(/\..*/, '');
  const distinct = new Set(keys).size;
  const capacities = CACHE2K.get(name) ?? SHARES.map((share) => Math.ceil(distinct * share));
  return { name, keys, capacities };
}

/** The credit that the traces' licence asks for beside any figure. */
export function credits(traces: readonly Workload[]): string[] {
  const names = traces.map((trace) => trace.name).filter((name) => CACHE2K.has(name));
  if (names.length === 0) return [];
  return [
    `Traces ${names.join(' and ')}: copyright headissue GmbH, Jens Wilke, from the cache2k ` +
      'benchmark suite, under CC BY 4.0.',
  ];
}

function unzip(path: string): Buffer {
  try {
    return gunzipSync(readFileSync(path));
  } catch (cause) {
    throw new Error(`${path} is no trace: it cannot be read as gzip.`, { cause });
  }
}
