/** Ignores a build's suffix, as in `2.6.0+cu124`. */
export function isAtLeast(version: string, oldest: string): boolean {
  const digits = (text: string): string => /^[\d.]*/.exec(text)?.[0] ?? '';
  return digits(version).localeCompare(digits(oldest), 'en', { numeric: true }) >= 0;
}
