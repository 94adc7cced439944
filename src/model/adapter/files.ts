import { isLicenseFile } from '../inherited.js';
import type { RepoFile, Snapshot, Source } from '../source.js';

export const ADAPTER_CONFIG = 'adapter_config.json';
export const ADAPTER_WEIGHTS = 'adapter_model.safetensors';

export function isAdapterFile(path: string): boolean {
  return path.startsWith('adapter_');
}

/** A repo that has whole weights beside its adapter is a model. */
export function isAdapter({ files }: Snapshot): boolean {
  const hasWeights = files.some(({ path }) => path.endsWith('.safetensors') && !isAdapterFile(path));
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
