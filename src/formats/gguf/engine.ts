import { refreshGguf } from './refresh/index.js';
import { physicalCores } from '../../llama/cores.js';
import { TENSOR_TYPES } from '../../llama/ggml.js';
import { HUB_FILE_LIMIT_BYTES } from '../../model/limits.js';
import { provenanceIn } from '../../model/provenance.js';
import type { SourceFacts } from '../../model/source.js';
import type { Check } from '../../support/check.js';
import { textForOperators } from '../../support/errors.js';
import { readStateFile } from '../../support/files.js';
import { packagePath, packageVersion } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import type { Availability, ConverterVersion, Engine } from '../engine.js';
import { layoutSchema } from '../layout.js';
import type { RunTask } from '../runtime.js';
import { withProjector } from './behaviour/projector.js';
import { calibrate, imatrixOf } from './calibrate.js';
import { withCalibration } from './calibration-cost.js';
import { ARCHITECTURES, readArchitecture } from './convert/architecture.js';
import { planWeights } from './convert/weights.js';
import { roughTime } from './duration.js';
import { estimateGguf } from './estimate.js';
import { diagnoseGpu } from './gpu/diagnose.js';
import { measure, reply } from './measure.js';
import { probe } from './probe.js';
import { layoutPathOf, quantize } from './quantize.js';
import { isCalibrated } from './recipe.js';
import { pathsOf, type ChildOptions } from './run-child.js';
import type { GgufFunctions } from './thread.js';
import { readTokenizerFiles } from './tokenizer/files.js';
import { architecturesOf, diagnoseCheckout, type LlamaCheckout } from './upstream/checkout.js';
import { convertUpstream } from './upstream/convert.js';
import { fallBack } from './upstream/fallback.js';
import type { Findings } from './upstream/findings.js';
import { rehearseUpstream } from './upstream/rehearsal.js';

interface Options extends Pick<ChildOptions, 'limits' | 'log' | 'gpuLibrary'> {
  /** The budget that measurements will have, which decides the disk that they take. */
  evalTokens?: number;
  fileLimitBytes?: number;
  /** For the models that our converter does not cover. */
  checkout?: LlamaCheckout;
  /** Where that converter rehearses. Without it, it does not. */
  workspaceDir?: string;
}

export function createGgufEngine(options: Options): Engine {
  return withProjector(createTextEngine(options), options);
}

function createTextEngine(options: Options): Engine {
  const { limits, log, checkout, gpuLibrary, evalTokens = 8192, fileLimitBytes = HUB_FILE_LIMIT_BYTES } = options;
  const child = { limits, log, fileLimitBytes, gpuLibrary };
  const thread = new Thread<GgufFunctions>(packagePath('dist/formats/gguf/thread.js'));
  const headerSizes = new WeakMap<SourceFacts, number>();
  const rehearsed = new WeakMap<SourceFacts, Findings>();
  const cores = physicalCores();
  let probed: ReturnType<typeof probe> | undefined;
  let nsPerWeight: number | undefined;

  /** A working install is probed once; a broken one again each time, as it may have been fixed. */
  async function availability(): Promise<Availability> {
    const result = await (probed ??= probe());
    if (result.available) nsPerWeight = result.nsPerWeight;
    else probed = undefined;
    return result.available ? { ...result, onCpu: gpuLibrary === undefined } : result;
  }

  /** A worker has a checkout if it lists more than our converter knows. */
  async function upstreamArchitectures(converter?: ConverterVersion): Promise<readonly string[]> {
    if (converter) return converter.architectures.some((it) => !ARCHITECTURES.has(it)) ? converter.architectures : [];
    return checkout ? architecturesOf(checkout) : [];
  }

  async function dryRun(source: SourceFacts): Promise<string[]> {
    const { snapshot, config, tensors } = source;
    // What can be refused without fetching the tokenizer is refused first.
    const weights = planWeights(readArchitecture(config), tensors);
    const tokenizer = await readTokenizerFiles(snapshot);
    const name = snapshot.id.split('/').at(-1) ?? '';
    const input = { name, provenance: provenanceIn(snapshot), config, tensors, tokenizer };
    const { headerBytes, warnings } = await thread.run('dryRun', input);
    headerSizes.set(source, headerBytes);
    const { block } = TENSOR_TYPES.Q4_K;
    const width = weights.map(({ shape }) => shape[1] ?? block).find((it) => it % block !== 0);
    if (width === undefined) return warnings;
    return [...warnings, `Rows of ${width} weights do not suit K-quants, so those tensors get a larger type.`];
  }

  async function acceptUpstream(source: SourceFacts): Promise<string[]> {
    const { workspaceDir } = options;
    // A worker may have a converter that knows more, and rehearses for itself.
    const isKnownHere = (await upstreamArchitectures()).includes(source.config.architectures[0] ?? '');
    const findings =
      checkout && workspaceDir !== undefined && isKnownHere
        ? await rehearseUpstream(source, { checkout, workspaceDir, log })
        : undefined;
    if (!findings)
      return ["llama.cpp's own converter handles this model, so sizes are rough estimates and fewer checks apply."];
    rehearsed.set(source, findings);
    return [];
  }

  async function convertIfUncovered(task: RunTask): Promise<void> {
    if (!checkout || pathsOf(task).isUpstream) return;
    if (!(await thread.run('needsUpstream', task.sourceDir))) return;
    await convertUpstream(task, checkout, child, await thread.run('additionsFor', task.sourceDir));
  }

  return {
    availability,
    async converterVersion() {
      const architectures = new Set([...ARCHITECTURES.keys(), ...(await upstreamArchitectures())]);
      return { version: packageVersion(), architectures: [...architectures] };
    },
    async acceptConfig(config, converter) {
      try {
        readArchitecture(config);
      } catch (error) {
        fallBack(error, config, await upstreamArchitectures(converter));
      }
    },
    accept: (source, converter) =>
      dryRun(source).catch(async (error: unknown) => {
        fallBack(error, source.config, await upstreamArchitectures(converter));
        return acceptUpstream(source);
      }),
    estimate(source, recipe) {
      const stock = estimateGguf(
        source,
        recipe,
        { evalTokens, fileLimitBytes },
        headerSizes.get(source),
        rehearsed.get(source),
      );
      return {
        ...withCalibration(stock, source, recipe, cores),
        time: roughTime(source, recipe, { cores, nsPerWeight }),
      };
    },
    calibrates: isCalibrated,
    calibrate: (task, text) => convertIfUncovered(task).then(() => calibrate(task, text, child)),
    quantize: (task) => convertIfUncovered(task).then(() => quantize(task, child)),
    async verify(task) {
      const layout = await readStateFile(layoutPathOf(task), layoutSchema);
      const output = await thread.run('verify', { path: pathsOf(task).output, recipe: task.recipe, layout });
      return { ...output, companions: await imatrixOf(task) };
    },
    refresh: (task) => refreshGguf(task, { thread, checkout, child }),
    runtime: {
      measure: (task, evaluation) => convertIfUncovered(task).then(() => measure(task, evaluation, child)),
      reply: (task, prompt, maxTokens, conversation) => reply(task, { prompt, maxTokens, ...conversation }, child),
      chatTemplate: (task) => thread.run('chatTemplate', pathsOf(task).output),
    },
    diagnose: async () => [
      checkOf(await availability()),
      await diagnoseCheckout(checkout),
      ...(await diagnoseGpu(gpuLibrary)),
    ],
  };
}

function checkOf(found: Availability): Check {
  const name = 'GGUF engine';
  if (found.available) return { name, status: 'ok', detail: found.version };
  const fix = 'Run npm ci without --omit=optional, on Linux with glibc or on macOS.';
  return { name, status: 'fail', detail: textForOperators(found), fix };
}
