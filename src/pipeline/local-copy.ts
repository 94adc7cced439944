import { join } from 'node:path';
import { licenseFilesOf } from '../model/adapter/files.js';
import { isSameSource } from '../model/identity.js';
import { recordOf } from '../publishing/changes.js';
import { withCompanions } from '../publishing/manifest.js';
import { place } from '../publishing/placement.js';
import type { VariantOrder } from './order.js';
import type { Work } from './stages/stage.js';
import { type VerifiedVariant, findVerified, saveVerified } from './verified-variant.js';

/** Takes a variant back from the local copy, so that sending it on to the Hub needs no engine. */
export async function restoreFromLocalCopy({
  order,
  folders,
  parts,
}: Work<VariantOrder>): Promise<VerifiedVariant | undefined> {
  const from = parts.localCopy;
  if (!from?.copyOut) return undefined;
  const { name, manifest, rival: variant, existing } = await place(from, order.source, order.recipe);
  if (!existing || !manifest || !variant) return undefined;
  if (!isSameSource(recordOf(manifest, variant), order.source)) return undefined;

  const licenseFiles = licenseFilesOf(order.source);
  const present = new Set((await from.look(name))?.files.map(({ path }) => path));
  const paths = [...withCompanions(variant).map((file) => file.path), ...licenseFiles];
  if (!paths.every((path) => present.has(path))) return undefined;
  for (const path of paths) await from.copyOut(name, path, join(folders.outDir, path));
  await saveVerified(folders, { variant, licenseFiles });
  return findVerified(folders);
}
