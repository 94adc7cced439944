import { physicalCores } from '../../llama/cores.js';
import { openFolder } from '../../model/folder.js';
import { HUB_FILE_LIMIT_BYTES } from '../../model/limits.js';
import type { SourceFacts } from '../../model/source.js';
import type { Check } from '../../support/check.js';
import { textForOperators } from '../../support/errors.js';
import { readStateFile } from '../../support/files.js';
import { packagePath, packageVersion } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import type { Availability, Engine } from '../engine.js';
import { layoutSchema } from '../layout.js';
import type { RunTask } from '../runtime.js';
import { type Accepted, OWN_ARCHITECTURES, accept, acceptConfig, upstreamArchitectures } from './accept.js';
import { withProjector } from './behaviour/projector.js';
import { calibrate, imatrixOf } from './calibrate.js';
import { withCalibration } from './calibration-cost.js';
import { roughTime } from './duration.js';
import { estimateGguf } from './estimate.js';
import { diagnoseGpu } from './gpu/diagnose.js';
import { load, measure, measureSimilarity, reply, runExam, runSource } from './measure.js';
import { unquantizedGgufIn } from './native/files.js';
import { writeJoined } from './native/joined.js';
import { probe } from './probe.js';
import { layoutPathOf, quantize } from './quantize.js';
import { isCalibrated } from './recipe.js';
import { refreshGguf } from './refresh/index.js';
import { type ChildOptions, pathsOf, upstreamPath } from './run-child.js';
import type { GgufFunctions } from './thread.js';
import { type LlamaCheckout, diagnoseCheckout } from './upstream/checkout.js';
import { convertUpstream } from './upstream/convert.js';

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
  const parts = { ...options, thread };
  const accepted = new WeakMap<SourceFacts, Accepted>();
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

  /** Makes the job's 16-bit GGUF, unless that is for the child process to do with our own converter. */
  async function convertIfUncovered(task: RunTask): Promise<void> {
    if (pathsOf(task).isUpstream) return;
    if (unquantizedGgufIn(await openFolder(task.sourceDir)).length > 0) return writeJoined(task, upstreamPath(task));
    if (!checkout || !(await thread.run('needsUpstream', task.sourceDir))) return;
    await convertUpstream(task, checkout, child, await thread.run('additionsFor', task.sourceDir));
  }

  return {
    availability,
    async converterVersion() {
      const architectures = new Set([...OWN_ARCHITECTURES, ...(await upstreamArchitectures(parts))]);
      return { version: packageVersion(), architectures: [...architectures] };
    },
    acceptConfig: (config, converter) => acceptConfig(config, parts, converter),
    async accept(source, converter) {
      const found = await accept(source, parts, converter);
      accepted.set(source, found);
      return found.warnings;
    },
    estimate(source, recipe) {
      const stock = estimateGguf(source, recipe, { evalTokens, fileLimitBytes }, accepted.get(source));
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
      const output = await thread.run('verify', {
        path: pathsOf(task).output,
        isUpstream: pathsOf(task).isUpstream,
        recipe: task.recipe,
        layout,
      });
      return { ...output, companions: await imatrixOf(task) };
    },
    refresh: (task) => refreshGguf(task, { thread, checkout, child }),
    runtime: {
      measure: (task, evaluation) => convertIfUncovered(task).then(() => measure(task, evaluation, child)),
      measureSimilarity: (task, evaluation, kind) =>
        convertIfUncovered(task).then(() => measureSimilarity(task, { ...evaluation, kind }, child)),
      measureReplies: (task, exam) => convertIfUncovered(task).then(() => runExam(task, exam, child)),
      runSource: (task, probe) => convertIfUncovered(task).then(() => runSource(task, probe, child)),
      reply: (task, prompt, maxTokens) => reply(task, { prompt, maxTokens }, child),
      load: (task) => load(task, child),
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
