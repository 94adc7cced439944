// The engine's child process. It carries out one request, and converts the source first if necessary.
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
import { formatMessage, childRequestSchema, type RequestTo, type ChildMessage } from './messages.js';
import { fileTypeOf, headTypeOf, type TypedTensor } from './stock-mix.js';
import { filesOf, splitToFit } from './shards.js';
import { answer } from './evaluation/answer.js';
import { recordSource, scoreVariant } from './evaluation/score.js';
import { windowsOf } from './evaluation/windows.js';
import { writeWhole } from './write-whole.js';

try {
  const request = childRequestSchema.parse(JSON.parse(process.argv[2] ?? ''));
  const llama = loadLlama();
  const quantize = bindQuantizer(llama);
  if (request.action === 'quantize') {
    await makeVariant(request, quantize);
    if (request.isUpstream) await checkLoadable(request, bindInference(llama));
  }
  if (request.action === 'measure') await measure(request, bindInference(llama));
  if (request.action === 'reply') await reply(request, bindInference(llama));
  send({ event: 'done', version: llama.version });
} catch (error) {
  console.error(error);
  const { code, message } = toProblem(error);
  send({ event: 'failed', code, message });
  process.exitCode = 1;
}

async function makeVariant(request: RequestTo<'quantize'>, quantize: ReturnType<typeof bindQuantizer>): Promise<void> {
  const { recipe, converted, output } = request;
  const headType = headTypeOf(headOf(await sourceTensors(request)), recipe);
  for (const earlier of await filesOf(output)) await rm(earlier, { force: true });
  await writeWhole(output, async (path) => {
    if (quantize({ input: converted, output: path, fileType: fileTypeOf(recipe), headType })) return;
    // llama.cpp does not say why a write failed.
    if ((await freeDiskBytes(dirname(path))) < SLAB_BYTES) {
      throw Object.assign(new Error('No room for the output'), { code: 'ENOSPC' });
    }
    throw new Failure('quantize_failed', "llama.cpp could not quantize the model. The engine's log has the details.");
  });
  await splitToFit(output, request.fileLimitBytes, (shard) => console.error(`Wrote ${shard}`));
}

async function sourceTensors(request: RequestTo<'quantize'>): Promise<TypedTensor[]> {
  if (request.isUpstream) return (await readHeader(request.converted)).tensors;
  const { config, tensors } = await convertSource(request, onConverting);
  return planWeights(readArchitecture(config), tensors);
}

/** llama.cpp's converter writes whatever tensors it finds. Only loading them shows that they make a model. */
async function checkLoadable({ output }: RequestTo<'quantize'>, openModel: OpenModel): Promise<void> {
  const [first] = await filesOf(output);
  try {
    openModel(first).close();
  } catch (cause) {
    const message = "llama.cpp cannot load what its converter made of this model. The engine's log has the details.";
    throw new Failure('convert_failed', message, { cause });
  }
}

async function measure(request: RequestTo<'measure'>, openModel: OpenModel): Promise<void> {
  const { distributions, maxTokens } = request;
  const text = await readFile(request.textPath, 'utf8');
  const onScored = (model: 'source' | 'variant') => (done: number, total: number) =>
    send({ event: 'scoring', model, done, total });
  if (!(await exists(distributions))) {
    if (!request.isUpstream) await convertSource(request, onConverting);
    const source = openModel(request.converted);
    const windows = windowsOf(source, text, maxTokens);
    await writeWhole(distributions, (path) => recordSource(source, windows, path, onScored('source')));
    source.close();
  }
  // The quantizer copies the tokenizer, so these are the source's windows.
  const [first] = await filesOf(request.output);
  const variant = openModel(first);
  const scores = scoreVariant(variant, windowsOf(variant, text, maxTokens), distributions, onScored('variant'));
  send({ event: 'scored', scores });
}

async function reply(request: RequestTo<'reply'>, openModel: OpenModel): Promise<void> {
  const prompt = await readFile(request.promptPath, 'utf8');
  const onToken = (tokens: number): void => send({ event: 'replying', tokens });
  const [first] = await filesOf(request.output);
  const text = answer(openModel(first), prompt, request.maxTokens, onToken);
  await writeWhole(request.replyPath, (path) => writeFile(path, text));
}

function onConverting(fraction: number): void {
  send({ event: 'converting', fraction });
}

function send(message: ChildMessage): void {
  writeSync(process.stdout.fd, formatMessage(message));
}
