import { KeyloaderError, kindOf } from '../common/errors.js';
import type { FeedSettings, Queryable, TableName } from './options.js';
import type { Cursor, Poll, Uses } from './replies.js';
import { FORMAT, OLDEST_FORMAT, PRUNED_AT_ONCE } from './sql/log.js';
import { STAMP } from './sql/poll.js';
import { identifier } from './sql/quote.js';

/** Begins the feed's own statements, which it does not observe. */
export const OWN_STATEMENT = 'SELECT /* keyloader ';

export const INSTALL = 'Run feed.install(), or feed.sql() in a migration.';

export interface AskedTable extends TableName {
  readonly version: string | null;
}

interface PollReply extends Partial<Poll> {
  readonly format: number;
  readonly installed?: number;
  readonly standby?: true;
  readonly serializable?: true;
  /** Whether its transaction has written, or has polled before. */
  readonly wrote: boolean;
}

/** The SQLSTATEs by which a prune above READ COMMITTED finds that another did its work while it waited. */
const OVERTAKEN = ['23505', '40001'];

let count = 0;

/** A failure whose message names the fix, and holds nothing of the driver's. */
export function feedError(problem: string, cause?: unknown): KeyloaderError {
  return new KeyloaderError('FEED', problem, cause === undefined ? undefined : { cause });
}

export function sqlStateOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

/** The statements that a running feed sends. */
export class Log {
  /** Begins each of them. */
  readonly select = `${OWN_STATEMENT}${++count} */`;
  private readonly schema: string;

  constructor(
    private readonly settings: FeedSettings,
    private readonly db: Queryable,
  ) {
    this.schema = identifier(settings.logSchema);
  }

  /** Undefined if no transaction has ended since the cursor's `stamp`. `tables` and `definitions` are JSON. */
  async poll(
    since: Cursor | undefined,
    tables: string,
    definitions: string,
  ): Promise<Poll | undefined> {
    let reply = await this.ask(since, tables, definitions);
    if (reply !== undefined && reply.epoch === undefined) {
      await this.prune();
      reply = await this.ask(since, tables, definitions);
    }
    if (reply === undefined || reply.epoch !== undefined) return reply as Poll | undefined;
    throw feedError(
      'The log has no epoch, though one was begun. Let db reach one server, the primary.',
    );
  }

  /** Gives whether there is more to delete. */
  async prune(): Promise<boolean> {
    const retention = `${Math.round(this.settings.retention)} milliseconds`;
    const call = `${this.schema}.feed_prune($1::text::interval)::text`;
    try {
      return Number(await this.replyTo(call, [retention])) === PRUNED_AT_ONCE;
    } catch (error) {
      if (OVERTAKEN.includes(sqlStateOf(error))) return false;
      throw error;
    }
  }

  /** With `isSure` false, the role is only a guess, and so every policy counts. */
  async uses(shape: string, role: string, path: string, isSure: boolean): Promise<Uses> {
    const call = `${this.schema}.feed_uses($1::text, $2::text::name, $3::text, $4::text::boolean)`;
    return JSON.parse(await this.replyTo(call, [shape, role, path, String(isSure)]));
  }

  private async ask(
    since: Cursor | undefined,
    tables: string,
    definitions: string,
  ): Promise<PollReply | undefined> {
    const hasDefinitions = definitions !== '[]';
    const poll = `${this.schema}.feed_poll($2::text, nullif($3::text, '')::pg_snapshot, ${json(4)})`;
    const versions = hasDefinitions ? `, ',', ${this.schema}.feed_versions(${json(5)})` : '';
    const values = [since?.stamp ?? '', since?.epoch ?? '', since?.snapshot ?? '', tables];
    const text = await this.replyTo(
      `CASE WHEN ${STAMP} = $1::text THEN '' ELSE concat(${poll}${versions}) END`,
      hasDefinitions ? [...values, definitions] : values,
    );
    if (text === '') return undefined;
    const [reply, found = []]: [PollReply, string[]?] = JSON.parse(`[${text}]`);
    const problem = problemWith(reply);
    if (problem !== undefined) throw feedError(problem);
    return { ...reply, versions: found };
  }

  private async replyTo(expression: string, values: string[]): Promise<string> {
    const result = await this.db.query(`${this.select} ${expression} AS reply`, values);
    if (typeof result?.rows?.length === 'number')
      return String((result.rows[0] as { reply?: unknown } | undefined)?.reply);
    throw feedError(
      `db.query gave ${kindOf(result)} with no rows. Wrap your driver, so that it gives { rows }.`,
    );
  }
}

/** The planner would parse a plain cast's text, which an idle poll has no use for. */
function json(parameter: number): string {
  return `concat($${parameter}::text)::jsonb`;
}

function problemWith({ format, installed = 1, ...reply }: PollReply): string | undefined {
  if (format < OLDEST_FORMAT || format > FORMAT)
    return `The log is of format ${format}, and this release knows format ${FORMAT}. Upgrade keyloader.`;
  if (installed < FORMAT) return `The log was installed by an older release. ${INSTALL}`;
  if (reply.standby)
    return 'The feed has reached a standby, which has no log. Let db reach the primary.';
  if (reply.serializable)
    return 'The feed was run at SERIALIZABLE, where it could make writers fail. Give db a pool or a role whose default_transaction_isolation is read committed.';
  if (reply.wrote)
    return 'The feed was run inside a transaction, which may not see later commits. Give db a pool.';
  return undefined;
}
