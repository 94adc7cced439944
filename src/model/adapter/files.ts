import { isLicenseFile } from '../inherited.js';
import type { RepoFile, Snapshot, Source } from '../source.js';

export const ADAPTER_CONFIG = 'adapter_config.json';
/** As PEFT names it, as mlx-lm does, and as older versions of PEFT did. */
export const ADAPTER_WEIGHTS = ['adapter_model.safetensors', 'adapters.safetensors', 'adapter_model.bin'] as const;

/** mlx-lm puts a step's number before the name of each checkpoint. */
export function isAdapterFile(path: string): boolean {
  return /^adapter_|^(\d+_)?adapters\.safetensors$/.test(path);
}

export function adapterWeightsOf({ files }: Snapshot): RepoFile | undefined {
  return ADAPTER_WEIGHTS.flatMap((name) => files.filter(({ path }) => path === name))[0];
}

/** A repo that has whole weights beside its adapter is a model. */
export function isAdapter({ files }: Snapshot): boolean {
  const hasWeights = files.some(
    ({ path }) => /^[^/]*\.safetensors$|^pytorch_model.*\.bin$/.test(path) && !isAdapterFile(path),
  );
  return !hasWeights && files.some(({ path }) => path === ADAPTER_CONFIG);
}

/** A base's file keeps its name beside the adapter's files, unless both have a licence of that name. */
export function nameBeside(own: readonly RepoFile[], { path }: RepoFile): string {
  return own.some((it) => it.path === path) ? path.replace(/^[^.]*/, '$&-base') : path;
}

/** The licences and notices that a quant carries, which for an adapter include its base's. */
export function licenseFilesOf({ files, base }: Pick<Source, 'files' | 'base'>): string[] {
  const inherited = base?.files.map((file) => nameBeside(files, file)) ?? [];
  return [...files.map(({ path }) => path), ...inherited].filter(isLicenseFile);
}
