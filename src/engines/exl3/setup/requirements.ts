/** The least that the supported versions of ExLlamaV3 ask for. */
export const OLDEST = { python: '3.10.11', torch: '2.6', cuda: '12.4' } as const;

/** Ignores a build's suffix, as in `2.6.0+cu124`. */
export function isAtLeast(version: string, oldest: string): boolean {
  const release = (text: string): string => /^[\d.]*/.exec(text)?.[0] ?? '';
  return release(version).localeCompare(release(oldest), 'en', { numeric: true }) >= 0;
}
