import { findRepo } from '../../hub/repos/inspect.js';
import type { Target } from '../../jobs/blocks.js';
import { parseReference } from '../../model/reference.js';
import type { Services } from '../services.js';
import { ownerIn } from './watch-target.js';

/** Whom or what to block, as an admin typed it. */
export interface NamedTargets {
  memberId?: string;
  model?: string;
  owner?: string;
}

export async function targetsOf({ memberId, model, owner }: NamedTargets, { hub }: Services): Promise<Target[]> {
  const targets: Target[] = memberId === undefined ? [] : [{ kind: 'member', id: memberId }];
  if (model !== undefined) {
    const { id } = parseReference(model, hub.endpoint);
    // Requests are judged by the Hub's own name for a model, which a renamed one's old link does not give.
    const repo = await findRepo(hub, { id }).catch(() => undefined);
    targets.push({ kind: 'model', id: (repo?.id ?? id).toLowerCase() });
  }
  if (owner !== undefined) targets.push({ kind: 'owner', id: ownerIn(owner, hub.endpoint).toLowerCase() });
  return targets;
}
