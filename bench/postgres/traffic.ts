import { Agent, request as httpRequest } from 'node:http';
import { range } from '../harness/statistics.js';

export const CONCURRENCY = 32;
const GREETING = { body: JSON.stringify({ query: '{ __typename }' }) };

export interface Message {
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** It waits, and all after it too, until the last such request has been answered. */
  readonly inOrder?: boolean;
}

export interface Exchange<Request = Message> {
  readonly request: Request;
  readonly sentAt: number;
  readonly answeredAt: number;
  /** Read later, so that checking takes no processor time from the server. */
  readonly response: string;
}

export interface Clients<Request> {
  readonly count?: number;
  /** Gives the response to a request that is not to go to the server. */
  divert?(request: Request): Promise<string> | undefined;
}

/** Sends the requests over HTTP, each as soon as one of the connections is free. */
export async function send<Request extends Message>(
  url: string,
  requests: readonly Request[],
  { count = CONCURRENCY, divert }: Clients<Request> = {},
): Promise<Exchange<Request>[]> {
  const agent = new Agent({ keepAlive: true });
  const target = new URL(url);
  const queue = requests.values();
  const exchanges: Exchange<Request>[] = [];
  const exchange = async (request: Request): Promise<void> => {
    const sentAt = performance.now();
    const response = await (divert?.(request) ?? post(target, agent, request));
    exchanges.push({ request, sentAt, answeredAt: performance.now(), response });
  };
  let lastInOrder = Promise.resolve();
  let mayStart = lastInOrder;
  const client = async (): Promise<void> => {
    for (const request of queue) {
      if (request.inOrder) mayStart = lastInOrder;
      const answered = mayStart.then(() => exchange(request));
      if (request.inOrder) lastInOrder = answered;
      await answered;
    }
  };
  try {
    // Node accepts one connection per turn of its event loop. A busy server that answers from
    // memory has long turns, so connecting under load would be its slowest hundredth of requests.
    await Promise.all(range(count).map(() => post(target, agent, GREETING)));
    await Promise.all(range(count).map(client));
    return exchanges;
  } finally {
    agent.destroy();
  }
}

/** From the first request to the last answer, in ms. */
export function durationOf(exchanges: readonly Pick<Exchange, 'sentAt' | 'answeredAt'>[]): number {
  const first = exchanges.reduce((least, { sentAt }) => Math.min(least, sentAt), Infinity);
  return (exchanges.at(-1)?.answeredAt ?? first) - first;
}

function post(url: URL, agent: Agent, { body, headers }: Message): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = {
      method: 'POST',
      agent,
      headers: { 'content-type': 'application/json', ...headers },
    };
    const outgoing = httpRequest(url, options, (incoming) => {
      let response = '';
      incoming.setEncoding('utf8');
      incoming.on('data', (chunk) => {
        response += chunk;
      });
      incoming.on('end', () => resolve(response));
      incoming.on('error', reject);
    });
    outgoing.on('error', reject).end(body);
  });
}
