/** What a child process runs: it is set up once, and gives the methods that the parent calls. */
export type Subject = (params: never) => object | Promise<object>;

export interface Call {
  /** Absent in the first call, which sets the subject up. */
  readonly method?: string;
  readonly args: readonly unknown[];
}

export type Reply = { readonly value: unknown } | { readonly error: unknown };

type Method = (...args: readonly unknown[]) => unknown;

/** The child's half of `Children`: answers the parent's calls, which come one at a time. */
export function serve(subject: Subject): void {
  let methods: Record<string, Method>;
  const answer = async ({ method, args }: Call): Promise<unknown> => {
    if (method !== undefined) return (methods[method] as Method)(...args);
    methods = (await subject(args[0] as never)) as typeof methods;
    return undefined;
  };
  const reply = (message: Reply) => process.send?.(message);

  process.on('message', (call: Call) => {
    answer(call).then(
      (value) => reply({ value }),
      (error: unknown) => reply({ error }),
    );
  });
  // An orderly exit, so that profiles are written. It also covers a parent that was killed.
  process.on('disconnect', () => process.exit());
}
