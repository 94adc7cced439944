import { join } from 'node:path';
import { z } from 'zod';
import { readChatTemplates } from '../../model/chat-template.js';
import type { ModelConfig } from '../../model/config.js';
import { readFolderFacts } from '../../model/facts.js';
import { listGpus } from '../../process/gpus.js';
import type { ProcessLimits } from '../../process/supervise.js';
import { Failure, Refusal } from '../../support/errors.js';
import { writeDurably } from '../../support/files.js';
import { truncate } from '../../support/format.js';
import type { ConverterVersion, Engine } from '../engine.js';
import { refuseUnfit } from '../folder/accept.js';
import { copySideFiles } from '../folder/output.js';
import { refreshSideFiles } from '../folder/refresh.js';
import { type PythonTool, checkOfTool, toolFinder } from '../python-tool.js';
import { type EvalScript, type ScriptRequest, runScript } from '../run-script.js';
import { scriptRuntime } from '../script-runtime.js';
import type { Task } from '../task.js';
import { WHOLE, estimateVllm, groupSizeFor } from './layers.js';
import { vllmTypeOf } from './types.js';
import { verifyVllm } from './verify.js';

export const LLM_COMPRESSOR: PythonTool = {
  format: 'vllm',
  name: 'llmcompressor',
  version: '0.15.0',
  oldestPython: '3.11',
  setting: 'LLM_COMPRESSOR_PYTHON',
  adds: "vLLM's formats",
};

/** Until it is installed, a plan counts on the families that it surely has. */
const EXPECTED_FAMILIES =
  /^(Llama|Mistral|Mixtral|Qwen[23]|Gemma|Phi3|Glm4|DeepseekV3|GptOss|Granite|Olmo|NemotronH|SmolLM3|Lfm2|Cohere)\w*For(CausalLM|ConditionalGeneration)$/;
const TEXT_FILE = 'calibration-text.json';
const TOOL = 'llm-compressor';

export function createVllmEngine(python: string | undefined, limits: ProcessLimits): Engine {
  const find = toolFinder(LLM_COMPRESSOR, python);

  async function script(file: string): Promise<EvalScript> {
    const found = await find();
    if ('summary' in found) throw new Failure('engine_broken', found.summary, { ...found, next: 'pause' });
    return { tool: TOOL, file, python: python ?? '', limits };
  }

  async function converterVersion(): Promise<ConverterVersion> {
    const found = await find();
    return { version: LLM_COMPRESSOR.version, architectures: 'summary' in found ? [] : found.architectures };
  }

  async function acceptConfig(
    { architectures: [name = 'unnamed'] }: ModelConfig,
    converter?: ConverterVersion,
  ): Promise<void> {
    const { version, architectures } = converter ?? (await converterVersion());
    if (architectures.length === 0 ? EXPECTED_FAMILIES.test(name) : architectures.includes(name)) return;
    const message = `${TOOL} ${version} does not support the ${truncate(name, 80)} architecture.`;
    throw new Refusal('unsupported_architecture', message);
  }

  return {
    async availability() {
      const found = await find();
      if ('summary' in found) return { available: false, ...found };
      return { available: true, version: `${TOOL} ${found.version}`, onCpu: (await listGpus()).length === 0 };
    },
    converterVersion,
    acceptConfig,
    async accept(source, converter) {
      await acceptConfig(source.config, converter);
      refuseUnfit(source, TOOL);
      return [];
    },
    estimate: estimateVllm,
    // It reads the text as it quantizes, one layer at a time.
    calibrates: ({ calRows }) => calRows !== null,
    calibrate: ({ workDir }, text) => writeDurably(join(workDir, TEXT_FILE), JSON.stringify(text)),
    quantize: async (task) => compress(task, await script('compress.py')),
    verify: verifyVllm,
    refresh: refreshSideFiles,
    // It is `transformers` that reads the source, so there is no other reading to check.
    runtime: { ...scriptRuntime(() => script('evaluate_transformers.py')), runSource: undefined },
    diagnose: async () => [checkOfTool(LLM_COMPRESSOR, python, await find())],
  };
}

async function compress(task: Task, script: EvalScript): Promise<void> {
  const request = await requestFor(task, join(task.workDir, TEXT_FILE));
  for (const warning of await runScript(task, script, request, z.array(z.string()))) task.onWarning(warning);
  await copySideFiles(task);
}

/** The arguments of `convert` in scripts/python/compress.py. */
export async function requestFor(
  { recipe, sourceDir, outDir }: Pick<Task, 'recipe' | 'sourceDir' | 'outDir'>,
  textPath: string,
): Promise<ScriptRequest> {
  const source = await readFolderFacts(sourceDir);
  const template = (await readChatTemplates(source.snapshot)).default ?? null;
  const calibration = recipe.calRows && { path: textPath, rows: recipe.calRows, tokens: recipe.calCols, template };
  return {
    action: 'convert',
    ...{ source_dir: sourceDir, out_dir: outDir, calibration },
    ...{ scheme: vllmTypeOf(recipe).scheme, group_size: groupSizeFor(source, recipe) ?? null },
    ...{ whole: WHOLE.source, gptq: recipe.gptq === true },
  };
}
