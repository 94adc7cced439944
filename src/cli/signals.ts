/** Resolves at the first Ctrl-C or SIGTERM. Later ones are ignored, as npm turns one Ctrl-C into two. */
export function stopRequested(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, resolve);
  });
}
