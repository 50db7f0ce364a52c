import type { Application } from './server.js';

/** On demand, so that a process loads one server only. */
const SERVERS = {
  apollo: () => import('./apollo.js'),
  mercurius: () => import('./mercurius.js'),
};

export type ServerName = keyof typeof SERVERS;

export async function serveOn(name: ServerName, application: Application): Promise<string> {
  const { serve } = await SERVERS[name]();
  return serve(application);
}
