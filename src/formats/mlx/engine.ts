import { readFolderFacts } from '../../model/facts.js';
import type { SourceFacts } from '../../model/source.js';
import { Failure, keepRefusal, unlessRefused } from '../../support/errors.js';
import { packagePath, packageVersion } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import type { ConverterVersion, Engine, Estimate } from '../engine.js';
import { refuseUnfit } from '../folder/accept.js';
import { sideBytesOf } from '../folder/output.js';
import { refreshSideFiles } from '../folder/refresh.js';
import { calibrate, calibrationOf } from '../gguf/calibrate.js';
import { ARCHITECTURES } from '../gguf/convert/architecture.js';
import { planNetwork } from '../gguf/convert/conversion.js';
import { createGgufEngine } from '../gguf/engine.js';
import { layoutPathOf } from '../gguf/quantize.js';
import { isCalibrated } from '../gguf/recipe.js';
import { type ChildOptions, pathsOf } from '../gguf/run-child.js';
import { runOnGpu } from '../gguf/run-on-gpu.js';
import { followSteps } from '../gguf/steps.js';
import type { GgufFunctions } from '../gguf/thread.js';
import { checkOfTool, toolFinder } from '../python-tool.js';
import type { Recipe } from '../recipe.js';
import type { Task } from '../task.js';
import {
  NOT_CALIBRATED,
  type Upstream,
  isOwnFamily,
  ownWarnings,
  requireUpstream,
  upstreamWarnings,
} from './accept.js';
import { budgetOf, partsOfModel } from './modules.js';
import { type MlxRequest, PROGRAM } from './requests.js';
import { mlxRuntime } from './runtime.js';
import { MLX_LM, convertWithMlxLm, estimateUpstream, rehearseMlxLm } from './upstream.js';
import { verifyMlx } from './verify.js';

interface Options extends Pick<ChildOptions, 'limits' | 'log' | 'gpuLibrary'> {
  evalTokens: number;
  /** The one that has mlx-lm. */
  python: string | undefined;
  workspaceDir: string;
}

/** For each tensor in the header and the index, and each module in the config. */
const LISTING_BYTES = { tensor: 185, module: 200 };

/** Our own families are read, calibrated and run by the GGUF engine, so the two share a source's calibration. */
export function createMlxEngine({ python, workspaceDir, ...options }: Options): Engine {
  const gguf = createGgufEngine(options);
  const child = { ...options, fileLimitBytes: Infinity };
  const thread = new Thread<GgufFunctions>(packagePath('dist/formats/gguf/thread.js'));
  const findMlxLm = toolFinder(MLX_LM, python);
  const forUpstream = new WeakSet<SourceFacts>();

  async function upstreamOf(converter?: ConverterVersion): Promise<Upstream | undefined> {
    if (converter) return converter.features?.includes(MLX_LM.name) ? converter : undefined;
    const found = await findMlxLm();
    return 'summary' in found ? undefined : found;
  }

  const makesItself = (source: SourceFacts): boolean => isOwnFamily(source.config) && !forUpstream.has(source);

  async function isOwn(sourceDir: string): Promise<boolean> {
    if (!isOwnFamily((await readFolderFacts(sourceDir)).config)) return false;
    return (await thread.run('needsUpstream', sourceDir).catch(unlessRefused)) === false;
  }

  async function quantize(task: Task): Promise<void> {
    if (await isOwn(task.sourceDir)) return quantizeOwn(task, child);
    const found = await findMlxLm();
    if ('summary' in found)
      throw new Failure('unsupported_architecture', `This model needs mlx-lm's converter. ${found.summary}`, found);
    task.onWarning(NOT_CALIBRATED);
    await convertWithMlxLm(task, { python: python ?? '', limits: options.limits });
  }

  return {
    async availability() {
      const found = await gguf.availability();
      if (!found.available) return found;
      const upstream = (await upstreamOf()) && `, or ${MLX_LM.name} ${MLX_LM.version}`;
      return { ...found, version: `Quantsmith's MLX writer with ${found.version}${upstream ?? ''}` };
    },
    async converterVersion() {
      const upstream = await upstreamOf();
      const architectures = [...new Set([...ARCHITECTURES.keys(), ...(upstream?.architectures ?? [])])];
      return { version: packageVersion(), architectures, features: upstream && [MLX_LM.name] };
    },
    async acceptConfig(config, converter) {
      if (!isOwnFamily(config)) requireUpstream(config, await upstreamOf(converter));
    },
    async accept(source, converter) {
      const verdict = isOwnFamily(source.config) ? await gguf.accept(source).catch(keepRefusal) : undefined;
      if (Array.isArray(verdict)) return ownWarnings(source);
      // mlx-lm would stumble over the same damage, and only after the download.
      if (verdict && !['unsupported_architecture', 'unsupported_tokenizer'].includes(verdict.code))
        requireUpstream(source.config, undefined, verdict);
      requireUpstream(source.config, await upstreamOf(converter), verdict);
      refuseUnfit(source, MLX_LM.name);
      if (python !== undefined && (await upstreamOf())) await rehearseMlxLm(source, python, workspaceDir);
      forUpstream.add(source);
      return upstreamWarnings(source);
    },
    canCalibrate: makesItself,
    estimate: (source, recipe) =>
      makesItself(source) ? estimateOwn(source, recipe, gguf) : estimateUpstream(source, recipe),
    calibrates: isCalibrated,
    calibrate: (task, text) => calibrate(task, text, child),
    quantize,
    verify: async (task) => verifyMlx(task, await isOwn(task.sourceDir)),
    refresh: refreshSideFiles,
    runtime: mlxRuntime(gguf.runtime, child, isOwn),
    diagnose: async () => [checkOfTool(MLX_LM, python, await findMlxLm())],
  };
}

async function quantizeOwn(task: Task, options: ChildOptions): Promise<void> {
  const { recipe, workDir, outDir } = task;
  const calibration = isCalibrated(recipe) ? await calibrationOf(task) : undefined;
  for (const warning of calibration?.warnings ?? []) task.onWarning(warning);
  const request: MlxRequest<'quantize'> = {
    ...{ action: 'quantize', ...pathsOf(task), recipe, workDir, outDir },
    ...{ layoutPath: layoutPathOf(task), calibrationDir: calibration?.dir },
  } as const;
  await runOnGpu(task, { name: 'mlx', program: PROGRAM, request, ...followSteps(task.onProgress) }, options);
}

/** It takes the time and memory of a GGUF, and disk for the rounded tensors and for their decoded copy. */
function estimateOwn(source: SourceFacts, recipe: Recipe, gguf: Engine): Estimate {
  const parts = partsOfModel(planNetwork(source).weights, source.config);
  const modules = parts.filter(({ shape }) => shape.length > 1).length;
  const listingBytes = LISTING_BYTES.tensor * (parts.length + 2 * modules) + LISTING_BYTES.module * modules;
  const outputBytes = budgetOf(parts, recipe) + listingBytes + sideBytesOf(source.snapshot);

  const like = gguf.estimate(source, { ...recipe, label: 'Q4_K_M', bits: 4, headBits: 6 });
  return { ...like, outputBytes, diskBytes: like.diskBytes - like.outputBytes + outputBytes + 2 * source.parameters };
}
