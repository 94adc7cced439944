// The engine's process: carries out one order, converting the source first if it has to.
import { writeSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Failure, toProblem } from '../../support/errors.js';
import { exists, freeDiskBytes } from '../../support/files.js';
import { readArchitecture } from './convert/architecture.js';
import { convertSource } from './convert/source.js';
import { planWeights } from './convert/weights.js';
import { SLAB_BYTES } from './ggml.js';
import { readHeader } from './header-reader.js';
import { headOf } from './tensor-slots.js';
import { bindInference, type OpenModel } from './llama/inference.js';
import { loadLlama } from './llama/library.js';
import { bindQuantizer } from './llama/quantizer.js';
import { formatReport, childRequestSchema, type RequestTo, type ChildMessage } from './messages.js';
import { fileTypeOf, headTypeOf, type TypedTensor } from './stock-mix.js';
import { filesOf, splitToFit } from './shards.js';
import { answer } from './evaluation/answer.js';
import { recordSource, scoreVariant } from './evaluation/score.js';
import { windowsOf } from './evaluation/windows.js';
import { writeWhole } from './write-whole.js';

try {
  const order = childRequestSchema.parse(JSON.parse(process.argv[2] ?? ''));
  const llama = loadLlama();
  const quantize = bindQuantizer(llama);
  if (order.action === 'quantize') {
    await makeVariant(order, quantize);
    if (order.isUpstream) await proveLoadable(order, bindInference(llama));
  }
  if (order.action === 'measure') await measure(order, bindInference(llama));
  if (order.action === 'reply') await reply(order, bindInference(llama));
  report({ event: 'done', version: llama.version });
} catch (error) {
  console.error(error);
  const { code, message } = toProblem(error);
  report({ event: 'failed', code, message });
  process.exitCode = 1;
}

async function makeVariant(order: RequestTo<'quantize'>, quantize: ReturnType<typeof bindQuantizer>): Promise<void> {
  const { recipe, converted, output } = order;
  const headType = headTypeOf(headOf(await sourceTensors(order)), recipe);
  for (const earlier of await filesOf(output)) await rm(earlier, { force: true });
  await writeWhole(output, async (path) => {
    if (quantize({ input: converted, output: path, fileType: fileTypeOf(recipe), headType })) return;
    // llama.cpp does not say why a write failed.
    if ((await freeDiskBytes(dirname(path))) < SLAB_BYTES) {
      throw Object.assign(new Error('No room for the output'), { code: 'ENOSPC' });
    }
    throw new Failure('quantize_failed', "llama.cpp could not quantize the model. The engine's log has the details.");
  });
  await splitToFit(output, order.fileLimitBytes, (shard) => console.error(`Wrote ${shard}`));
}

async function sourceTensors(order: RequestTo<'quantize'>): Promise<TypedTensor[]> {
  if (order.isUpstream) return (await readHeader(order.converted)).tensors;
  const { config, tensors } = await convertSource(order, onConverting);
  return planWeights(readArchitecture(config), tensors);
}

/** llama.cpp's converter writes whatever tensors it finds. Only loading them shows that they make a model. */
async function proveLoadable({ output }: RequestTo<'quantize'>, openModel: OpenModel): Promise<void> {
  const [first] = await filesOf(output);
  try {
    openModel(first).close();
  } catch (cause) {
    const message = "llama.cpp cannot load what its converter made of this model. The engine's log has the details.";
    throw new Failure('convert_failed', message, { cause });
  }
}

async function measure(order: RequestTo<'measure'>, openModel: OpenModel): Promise<void> {
  const { distributions, maxTokens } = order;
  const text = await readFile(order.textPath, 'utf8');
  const onScored = (model: 'source' | 'variant') => (done: number, total: number) =>
    report({ event: 'scoring', model, done, total });
  if (!(await exists(distributions))) {
    if (!order.isUpstream) await convertSource(order, onConverting);
    const source = openModel(order.converted);
    const windows = windowsOf(source, text, maxTokens);
    await writeWhole(distributions, (path) => recordSource(source, windows, path, onScored('source')));
    source.close();
  }
  // The quantizer copies the tokenizer, so these are the source's windows.
  const [first] = await filesOf(order.output);
  const variant = openModel(first);
  const scores = scoreVariant(variant, windowsOf(variant, text, maxTokens), distributions, onScored('variant'));
  report({ event: 'scored', scores });
}

async function reply(order: RequestTo<'reply'>, openModel: OpenModel): Promise<void> {
  const prompt = await readFile(order.promptPath, 'utf8');
  const onToken = (tokens: number): void => report({ event: 'replying', tokens });
  const [first] = await filesOf(order.output);
  const text = answer(openModel(first), prompt, order.maxTokens, onToken);
  await writeWhole(order.replyPath, (path) => writeFile(path, text));
}

function onConverting(fraction: number): void {
  report({ event: 'converting', fraction });
}

function report(message: ChildMessage): void {
  writeSync(process.stdout.fd, formatReport(message));
}
