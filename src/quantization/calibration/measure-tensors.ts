import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import type { TensorType } from '../../llama/ggml.js';
import { readStateFile, writeDurably } from '../../support/files.js';
import type { Encoder } from '../rounding/encoder.js';
import type { Weight } from '../weights.js';
import type { Probe } from './probe.js';
import { measureGroups } from './sensitivity.js';

/** A weight, with the coarse type in which it is tried. */
export interface Coarse extends Weight<TensorType> {
  coarseType: TensorType;
}

interface Measuring {
  probe: Probe;
  encoder: Encoder<TensorType>;
  pairsRoles: boolean;
  /** For the work in progress. */
  dir: string;
  onGroup: (done: number, total: number) => void;
}

/** Sensitivities are measured with this effort, so errors are compared with a sample that is made the same way. */
export const PROBE_EFFORT = 'quick';

/** The KL divergence that each tensor causes alone. After a restart, the groups that were measured are not run again. */
export async function measureTensors(
  tensors: readonly Coarse[],
  { probe, encoder, pairsRoles, dir, onGroup }: Measuring,
): Promise<Record<string, { type: TensorType; kl: number }>> {
  const [knownPath, path] = [join(dir, 'probes-so-far.json'), join(dir, 'coarse')];
  const known = (await readStateFile(knownPath, z.record(z.string(), z.number()))) ?? {};

  async function measure(group: readonly Coarse[]): Promise<number> {
    let position = 0;
    const encodings = group.map((weight) => {
      const output = { path, position };
      position += encoder.bytesOf(weight, weight.coarseType);
      return { weight, type: weight.coarseType, output };
    });
    await encoder.writeAll(encodings, PROBE_EFFORT);
    return probe.klWith(encodings.map((it) => encoder.swapOf(it)));
  }
  async function klOf(group: readonly Coarse[]): Promise<number> {
    const kl = (known[group.map(({ name }) => name).join()] ??= await measure(group));
    await writeDurably(knownPath, JSON.stringify(known));
    return kl;
  }

  const groups = await measureGroups(tensors, klOf, onGroup, { pairsRoles });
  await rm(path, { force: true });
  return Object.fromEntries(
    groups.flatMap(({ tensors: members, kl }) =>
      members.map((it) => [it.name, { type: it.coarseType, kl: kl / members.length }]),
    ),
  );
}
