import type { Question } from '../formats/chat/question.js';
import { formatNamed } from '../formats/index.js';
import { type Quant, sizeOfQuant } from '../formats/quant.js';
import { isSameSlot } from '../formats/recipe-rules.js';
import type { Source } from '../model/source.js';
import type { PlannedVariant, TrialPlan } from '../pipeline/plan.js';
import type { Shelf } from '../publishing/destinations/shelf.js';
import { splitBranch } from '../publishing/repo-names.js';
import { Refusal } from '../support/errors.js';
import type { Machine } from './machine.js';

/** Plans one question for each of these published variants of a job. */
export async function planTrial(
  source: Source,
  published: readonly PlannedVariant[],
  trial: Pick<TrialPlan, 'activity' | 'of' | 'variantIndex'> & Question,
  { shelf, machine }: { shelf: Shelf; machine: Machine },
): Promise<TrialPlan> {
  const engine = await machine.availability(published[0]?.recipe.format ?? '');
  if (!engine.available) {
    const next = { advice: 'Try again later.', operatorAdvice: engine.operatorAdvice };
    throw new Refusal('engine_unavailable', `These quants cannot be run now. ${engine.summary}`, next);
  }
  const errands = [];
  for (const variant of published) {
    const quant = await publishedQuant(shelf, variant, source.private);
    const gpuBytes = engine.onCpu ? 0 : sizeOfQuant(quant);
    const diskBytes = formatNamed(quant.format).isDecodedToRun ? 2 * source.parameters : 0;
    errands.push({ label: quant.label, quant, repo: variant.repo, diskBytes, gpuBytes });
  }
  // The source is only named, and none of its files is needed.
  const named = { ...source, files: [], base: source.base && { ...source.base, files: [] } };
  return { kind: 'trial', ...trial, source: named, onCpu: engine.onCpu, warnings: [], errands };
}

async function publishedQuant(shelf: Shelf, { recipe, result }: PlannedVariant, isPrivate: boolean): Promise<Quant> {
  const { label, format } = recipe;
  const { snapshot, variants = [], folder } = (await shelf(result?.repo ?? '')) ?? {};
  const listed = variants.find((it) => isSameSlot(it.recipe, recipe));
  if (!snapshot || !listed || (snapshot.private && !isPrivate))
    throw new Refusal('taken_down', `${label} is no longer published, so it cannot be tried.`);

  const files = listed.files.flatMap(({ path }) => snapshot.files.filter((file) => file.path === path));
  const where = {
    id: snapshot.id,
    revision: snapshot.revision ?? listed.createdAt,
    folder,
    branch: splitBranch(result?.repo ?? '').branch,
  };
  return { name: label, label, format, ...where, files, private: isPrivate };
}
