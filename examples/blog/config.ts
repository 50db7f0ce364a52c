export interface Config {
  port: number;
  databaseUrl: string | undefined;
  redisUrl: string | undefined;
}

export function readConfig(env: NodeJS.ProcessEnv): Config {
  return {
    port: readPort(env.PORT || '4000'),
    databaseUrl: readUrl('DATABASE_URL', env.DATABASE_URL, ['postgres', 'postgresql']),
    redisUrl: readUrl('REDIS_URL', env.REDIS_URL, ['redis', 'rediss']),
  };
}

/** An error that says what failed, why, and what to do about it. */
export function startupError(problem: string, cause: unknown, fix: string): Error {
  // A host with several addresses fails with a code and no message.
  const { message, code } = cause as NodeJS.ErrnoException;
  return new Error(`${problem}: ${message || code}\n${fix}`, { cause });
}

function readPort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new Error(`PORT must be a number up to 65535, or 0 for any free port, but is "${text}".`);
}

function readUrl(name: string, text: string | undefined, schemes: string[]): string | undefined {
  if (!text) return undefined;
  if (URL.canParse(text) && schemes.some((scheme) => text.startsWith(`${scheme}://`))) return text;
  // The value is not shown, since it may hold a password.
  throw new Error(`${name} must look like ${schemes[0]}://user:password@host:port, or be unset.`);
}
