import { PINNED } from './architectures.js';
import type { Release } from './checkout.js';

/** The contract tests run this version and the pinned one. */
const OLDEST_VERSION = '1.4.1';
const RANGE = `${OLDEST_VERSION} to ${PINNED.version}`;

/** Why a release cannot be used. Older ones lack flags that we pass, or files that a resume needs. */
export function tooOld({ version }: Release): string | undefined {
  if (compare(version, OLDEST_VERSION) >= 0) return undefined;
  return `ExLlamaV3 ${version} is too old: the supported range is ${RANGE}. The operator can check out v${PINNED.version}.`;
}

/** Only a warning, since a new architecture needs a new release and the output is verified anyway. */
export function tooNew({ version }: Release): string | undefined {
  if (compare(version, PINNED.version) <= 0) return undefined;
  return `ExLlamaV3 ${version} is newer than the supported range, ${RANGE}, so the conversion may fail.`;
}

function compare(a: string, b: string): number {
  return a.localeCompare(b, 'en', { numeric: true });
}
