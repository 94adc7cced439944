import type { Explanation } from '../../support/errors.js';
import { isAtLeast } from '../../support/version.js';
import type { ConverterVersion } from '../engine.js';
import { PINNED } from './architectures.js';

/** The oldest ExLlamaV3 that the contract tests run, and the minimum versions of its requirements. */
export const OLDEST = { exllama: '1.4.1', python: '3.10.11', torch: '2.6', cuda: '12.4' } as const;
/** The oldest driver that supports each major version of CUDA. */
export const OLDEST_DRIVER = { 12: '525.60.13', 13: '580' };
const RANGE = `${OLDEST.exllama} to ${PINNED.version}`;

/** Older versions lack flags that we pass, or files that a resume needs. */
export function tooOld({ version }: ConverterVersion): Explanation | undefined {
  if (isAtLeast(version, OLDEST.exllama)) return undefined;
  return {
    summary: `ExLlamaV3 ${version} is too old: the supported range is ${RANGE}.`,
    operatorAdvice: `The operator can check out v${PINNED.version}.`,
  };
}

/** This is only a warning: a new architecture needs a new version, and the output is verified anyway. */
export function tooNew({ version }: ConverterVersion): string | undefined {
  if (isAtLeast(PINNED.version, version)) return undefined;
  return `ExLlamaV3 ${version} is newer than the supported range, ${RANGE}, so the conversion may fail.`;
}
