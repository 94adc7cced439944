import { z } from 'zod';
import { formatNamed, titleOf } from '../formats/index.js';
import { layoutSchema } from '../formats/layout.js';
import { describeText, groupComparable, measuredOf, similarityOf } from '../formats/measurement.js';
import type { Recipe } from '../formats/recipe.js';
import { commandsFor } from '../formats/run/commands.js';
import { flagsFor } from '../formats/run/flags.js';
import { planRun, vramToRun } from '../formats/run/memory.js';
import { type RunSetup, namesMachine, setupIn } from '../formats/run/setup.js';
import type { Source } from '../model/source.js';
import { checkSetup } from '../preflight/fit.js';
import { pickFrom } from '../publishing/card/family.js';
import { splitBranch } from '../publishing/repo-names.js';
import { Refusal, isRefused } from '../support/errors.js';
import { shellWord } from '../support/markdown.js';
import { ownCommand } from '../support/package.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { type PublishedVariant, publishedVariants } from './shared/published-variants.js';

const MAX_REPOS = 40;

const variantSchema = z.object({
  /** Its name in OpenAI's protocol. */
  id: z.string(),
  format: z.string(),
  label: z.string(),
  link: z.string(),
  isPrivate: z.boolean(),
  canChat: z.boolean(),
  bytes: z.number(),
  bitsPerWeight: z.number(),
  kl: z.number().optional(),
  klError: z.number().optional(),
  top1: z.number().optional(),
  /** Whether its KL was measured on the same tokens as most of the others'. */
  isComparable: z.boolean(),
  similarity: z.number().optional(),
  layout: layoutSchema.shape.tensors.optional(),
  warnings: z.array(z.string()),
  vramBytes: z.number().optional(),
  /** Missing unless a machine was stated. */
  fits: z.boolean().optional(),
  commands: z.array(z.string()),
});

export const modelPageSchema = z.object({
  modelId: z.string(),
  parameters: z.number(),
  measuredOn: z.string().optional(),
  /** The id of the variant to take: the smallest good one that fits, or else the closest. */
  pick: z.string().optional(),
  variants: z.array(variantSchema),
});
export type ModelPage = z.infer<typeof modelPageSchema>;

/** All that this server has published of one model, in every format, as it is on the Hub now. */
export async function showModel(
  services: Services,
  actor: Actor,
  { modelId, ...stated }: RunSetup & { modelId: string },
): Promise<ModelPage> {
  const { store } = services;
  const setup = setupIn(stated) ?? {};
  const repos = store
    .findRepos([modelId.toLowerCase()])
    .filter((it) => it.modelId === modelId && (actor.isAdmin || !it.isClosed));
  const [job] = await store.readJobs(repos.slice(0, 1).map(({ jobId }) => jobId));
  const all = await publishedVariants(services, actor, repos.slice(0, MAX_REPOS));
  if (!job || all.length === 0) throw new Refusal('no_such_model', 'Nothing of that model is published here.');

  const { source } = job;
  all.sort((a, b) => a.bytes - b.bytes);
  const [comparable = []] = groupComparable(all, measuredOf);
  const suiting = comparable.flatMap((it) => {
    const scores = measuredOf(it);
    return scores && fits(source, it, setup) !== false ? { ...it, scores } : [];
  });
  return {
    ...{ modelId, parameters: source.parameters, pick: pickFrom(suiting)?.id },
    measuredOn: comparable.flatMap((it) => measuredOf(it) ?? []).map(describeText)[0],
    variants: all.map((it) => ({ ...rowOf(source, it, setup), isComparable: comparable.includes(it) })),
  };
}

function rowOf(
  source: Source,
  variant: PublishedVariant,
  setup: RunSetup,
): Omit<ModelPage['variants'][number], 'isComparable'> {
  const { id, recipe, repo, link, folder, isPrivate, canChat, bytes, bitsPerWeight, layout, warnings, files } = variant;
  const { kl, klError, top1 } = measuredOf(variant) ?? {};
  const own = suits(recipe, source, setup) ? setup : {};
  const [flags, firstFile = ''] = [flagsFor(source, recipe, bytes, own), files[0]?.path];
  const commands =
    folder === undefined
      ? commandsFor(
          { recipe, ...splitBranch(repo), home: repo.slice(repo.indexOf('/') + 1), firstFile },
          flags,
          source.purpose,
        )
      : [
          `${ownCommand()} chat ${shellWord(formatNamed(recipe.format).sharesRepo ? `${folder}/${firstFile}` : folder)}`,
        ];
  return {
    ...{ id, format: titleOf(recipe.format), label: recipe.label, link, isPrivate, canChat, bytes, bitsPerWeight },
    ...{ kl, klError, top1, similarity: similarityOf(variant)?.similarity, layout: layout?.tensors, warnings },
    ...{
      vramBytes: vramToRun(source.footprint, recipe, bytes, own),
      fits: fits(source, variant, setup),
      commands: commands ?? [],
    },
  };
}

function fits(source: Source, { recipe, bytes }: PublishedVariant, setup: RunSetup): boolean | undefined {
  if (!namesMachine(setup)) return undefined;
  return suits(recipe, source, setup) && planRun(source.footprint, recipe, bytes, setup)?.fits;
}

/** Whether the format runs on such a machine at all. */
function suits({ format }: Recipe, { footprint }: Source, setup: RunSetup): boolean {
  return !isRefused(() => checkSetup(setup, format, footprint));
}
