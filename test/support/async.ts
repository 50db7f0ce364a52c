const { setImmediate: realSetImmediate } = globalThis;

/** Lets every batch that is due go out, and every settled promise be seen. Fake timers or not. */
export async function settle() {
  await new Promise((resolve) => realSetImmediate(resolve));
}

/** A promise that the test opens or breaks by hand. */
export function gate() {
  let open: (value?: unknown) => void = () => {};
  let fail: (error: unknown) => void = () => {};
  const promise = new Promise((resolve, reject) => {
    open = resolve;
    fail = reject;
  });
  return { promise, open, fail };
}

/** Shows a promise's state without awaiting it, and counts as handling its rejection. */
export function track(promise) {
  const seen = { state: 'pending', value: undefined, error: undefined };
  Promise.resolve(promise).then(
    (value) => Object.assign(seen, { state: 'resolved', value }),
    (error) => Object.assign(seen, { state: 'rejected', error }),
  );
  return seen;
}

/** What a promise rejects with, or a function throws. Fails if there is nothing. */
export async function failure(subject) {
  try {
    await (typeof subject === 'function' ? subject() : subject);
  } catch (error) {
    return error;
  }
  throw new Error('Expected a failure, but there was none.');
}

/** Collects garbage, after the turn for which a new WeakRef keeps its target. */
export async function collectGarbage() {
  await settle();
  globalThis.gc();
  await settle();
  globalThis.gc();
}
