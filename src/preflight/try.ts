import type { ChatTurn } from '../formats/engine.js';
import { type Quant, sizeOfQuant } from '../formats/quant.js';
import type { HubClient } from '../hub/http/client.js';
import { findRepo } from '../hub/repos/inspect.js';
import type { Purpose } from '../pipeline/errand.js';
import type { Plan, PlannedVariant } from '../pipeline/plan.js';
import { isWhole, readManifest } from '../publishing/manifest.js';
import { splitBranch } from '../publishing/repo-names.js';
import { Refusal } from '../support/errors.js';
import type { Machine } from './machine.js';

interface Trial {
  purpose: Purpose;
  prompt: string;
  earlier?: ChatTurn[];
  maxTokens: number;
}

/** Plans one prompt for each of these published variants of a job. */
export async function planTry(
  { source }: Plan,
  published: PlannedVariant[],
  { purpose, prompt, earlier = [], maxTokens }: Trial,
  { hub, machine }: { hub: HubClient; machine: Machine },
): Promise<Plan> {
  const engine = await machine.availability(published[0]?.recipe.format ?? '');
  if (!engine.available)
    throw new Refusal('engine_unavailable', `These quants cannot be run now. ${engine.reason} Try again later.`);
  const variants = [];
  for (const variant of published) {
    const quant = await publishedQuant(hub, variant, source.private);
    const [{ recipe, repo }, estimatedBytes] = [variant, sizeOfQuant(quant)];
    const errand = { kind: 'reply', quant, prompt, earlier, maxTokens } as const;
    variants.push({ recipe, repo, estimatedBytes, diskBytes: 0, gpuBytes: engine.onCpu ? 0 : estimatedBytes, errand });
  }
  // The source is only named, and none of its files is needed.
  const named = { ...source, files: [], base: source.base && { ...source.base, files: [] } };
  return { source: named, purpose, onCpu: engine.onCpu, warnings: [], variants };
}

async function publishedQuant(hub: HubClient, { recipe, result }: PlannedVariant, isPrivate: boolean): Promise<Quant> {
  const { repo: id, branch } = splitBranch(result?.repo ?? '');
  const repo = await findRepo(hub, { id, revision: branch });
  const listed = repo && (await readManifest(repo))?.variants.find((it) => it.recipe.label === recipe.label);
  if (!repo?.revision || !listed || !isWhole(listed, repo) || (repo.private && !isPrivate))
    throw new Refusal('taken_down', `${recipe.label} is no longer published, so it cannot be tried.`);
  const files = listed.files.flatMap(({ path }) => repo.files.filter((file) => file.path === path));
  return {
    name: recipe.label,
    label: recipe.label,
    format: recipe.format,
    id: repo.id,
    revision: repo.revision,
    files,
  };
}
