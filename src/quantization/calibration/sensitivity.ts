import { elementCount } from '../../model/safetensors.js';
import { sum } from '../../support/format.js';
import { bandCountOf } from '../needs.js';
import type { Weight } from '../weights.js';

/** Tensors of one role in neighbouring layers, and the KL divergence that quantizing them alone causes. */
export interface Group<Tensor> {
  tensors: Tensor[];
  kl: number;
}

type Named = Pick<Weight, 'name' | 'shape'>;

/** For each group, this many further probes go to halving the groups that matter most. */
const SPLIT_SHARE = 0.3;

/**
 * `klOf` measures the model with these tensors quantized and all others whole. With `pairsRoles`, the query goes with the
 * key, and the gate with the up projection: their outputs are multiplied together, so their errors count about alike.
 */
export async function measureGroups<Tensor extends Named>(
  tensors: readonly Tensor[],
  klOf: (tensors: readonly Tensor[]) => Promise<number>,
  onProgress: (done: number, total: number) => void,
  { pairsRoles = false } = {},
): Promise<Group<Tensor>[]> {
  const bands = bandsOf(tensors, pairsRoles);
  const total = Math.round(bands.length * (1 + SPLIT_SHARE));
  let done = 0;
  async function measured(members: Tensor[]): Promise<Group<Tensor>> {
    const kl = await klOf(members);
    onProgress(++done, total);
    return { tensors: members, kl };
  }

  let groups: Group<Tensor>[] = [];
  for (const band of bands) groups.push(await measured(band));
  while (done < total) {
    const [group] = groups.filter((it) => it.tensors.length > 1).sort((a, b) => splitPriority(b) - splitPriority(a));
    if (!group) break;
    const middle = Math.ceil(group.tensors.length / 2);
    const first = await measured(group.tensors.slice(0, middle));
    // Small errors add up, so the second half is what is left, unless that is too little to tell from noise.
    const rest = group.tensors.slice(middle);
    const second = first.kl < 0.75 * group.kl ? { tensors: rest, kl: group.kl - first.kl } : await measured(rest);
    groups = [...groups.filter((it) => it !== group), first, second];
  }
  return groups;
}

/** One very sensitive layer hides best in a group that has much KL, and much for its size. */
function splitPriority({ tensors, kl }: Group<Named>): number {
  return kl / Math.sqrt(sum(tensors.map(elementCount)));
}

function bandsOf<Tensor extends Named>(tensors: readonly Tensor[], pairsRoles: boolean): Tensor[][] {
  const roles = new Map<string, Tensor[]>();
  for (const tensor of tensors.toSorted((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))) {
    const own = tensor.name.replace(/^blk\.\d+\./, '');
    const role = pairsRoles ? own.replace('attn_k.', 'attn_q.').replace(/^ffn_gate/, 'ffn_up') : own;
    roles.set(role, [...(roles.get(role) ?? []), tensor]);
  }
  return [...roles.values()].flatMap((members) => {
    const bands = bandCountOf(new Set(members.map(({ name }) => /^blk\.\d+/.exec(name)?.[0])).size);
    return Array.from({ length: bands }, (_, band) =>
      members.filter((__, at) => Math.floor((at * bands) / members.length) === band),
    ).filter((band) => band.length > 0);
  });
}
