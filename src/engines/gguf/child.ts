// The engine's process: carries out one order, converting the source first if it has to.
import { writeSync } from 'node:fs';
import { open, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parseModelConfig } from '../../model/config.js';
import { openFolder } from '../../model/folder.js';
import { LIMITS } from '../../model/limits.js';
import { readTensors } from '../../model/safetensors.js';
import { readWhole } from '../../model/source.js';
import { Failure, toProblem } from '../../support/errors.js';
import { exists, freeDiskBytes } from '../../support/files.js';
import { readArchitecture } from './convert/architecture.js';
import { planConversion, type ConversionInput } from './convert/conversion.js';
import { planWeights } from './convert/weights.js';
import { writeGguf } from './convert/write.js';
import { SLAB_BYTES } from './ggml.js';
import { headOf } from './layout.js';
import { bindInference, type OpenModel } from './llama/inference.js';
import { loadLlama } from './llama/library.js';
import { bindQuantizer } from './llama/quantizer.js';
import { formatReport, orderSchema, type OrderTo, type Report } from './messages.js';
import { fileTypeOf, mixOf } from './mix.js';
import { readTokenizerFiles } from './tokenizer/files.js';
import { answer } from './trial/answer.js';
import { recordSource, scoreVariant } from './trial/score.js';
import { windowsOf } from './trial/windows.js';

try {
  const order = orderSchema.parse(JSON.parse(process.argv[2] ?? ''));
  const llama = loadLlama();
  const quantize = bindQuantizer(llama);
  if (order.action === 'quantize') await makeVariant(order, quantize);
  if (order.action === 'measure') await measure(order, bindInference(llama));
  if (order.action === 'reply') await reply(order, bindInference(llama));
  report({ event: 'done', version: llama.version });
} catch (error) {
  console.error(error);
  const { code, message } = toProblem(error);
  report({ event: 'failed', code, message });
  process.exitCode = 1;
}

async function makeVariant(order: OrderTo<'quantize'>, quantize: ReturnType<typeof bindQuantizer>): Promise<void> {
  const { recipe, converted, output } = order;
  const { config, tensors } = await prepareSource(order);
  const architecture = readArchitecture(config);
  const mix = mixOf(architecture.dimensions, planWeights(architecture, tensors), recipe);
  const headType = headOf(mix).type;
  await writeWhole(output, async (path) => {
    if (quantize({ input: converted, output: path, fileType: fileTypeOf(recipe), headType })) return;
    // llama.cpp does not say why a write failed.
    if ((await freeDiskBytes(dirname(path))) < SLAB_BYTES) {
      throw Object.assign(new Error('No room for the output'), { code: 'ENOSPC' });
    }
    throw new Failure('quantize_failed', "llama.cpp could not quantize the model. The engine's log has the details.");
  });
}

async function measure(order: OrderTo<'measure'>, openModel: OpenModel): Promise<void> {
  const { distributions, maxTokens } = order;
  const text = await readFile(order.textPath, 'utf8');
  const onScored = (model: 'source' | 'variant') => (done: number, total: number) =>
    report({ event: 'scoring', model, done, total });
  if (!(await exists(distributions))) {
    await prepareSource(order);
    const source = openModel(order.converted);
    const windows = windowsOf(source, text, maxTokens);
    await writeWhole(distributions, (path) => recordSource(source, windows, path, onScored('source')));
    source.close();
  }
  // The quantizer copies the tokenizer, so these are the source's windows.
  const variant = openModel(order.output);
  const scores = scoreVariant(variant, windowsOf(variant, text, maxTokens), distributions, onScored('variant'));
  report({ event: 'scored', scores });
}

async function reply(order: OrderTo<'reply'>, openModel: OpenModel): Promise<void> {
  const prompt = await readFile(order.promptPath, 'utf8');
  const onToken = (tokens: number): void => report({ event: 'replying', tokens });
  const text = answer(openModel(order.output), prompt, order.maxTokens, onToken);
  await writeWhole(order.replyPath, (path) => writeFile(path, text));
}

/** Reads the source's headers, and converts it unless an earlier order has. */
async function prepareSource({
  name,
  sourceDir,
  converted,
}: OrderTo<'quantize' | 'measure'>): Promise<Pick<ConversionInput, 'config' | 'tensors'>> {
  const folder = await openFolder(sourceDir);
  const config = parseModelConfig((await readWhole(folder, 'config.json', LIMITS.configBytes)) ?? Buffer.from('{}'));
  const tensors = [];
  for (const file of folder.files) {
    if (file.path.endsWith('.safetensors')) tensors.push(...(await readTensors(folder, file)));
  }
  if (!(await exists(converted))) {
    const conversion = planConversion({ name, config, tensors, tokenizer: await readTokenizerFiles(folder) });
    await writeWhole(converted, (path) => {
      writeGguf(conversion, sourceDir, path, (fraction) => report({ event: 'converting', fraction }));
    });
  }
  return { config, tensors };
}

/** A file gets its name only once it is whole and on the disk, so one that has its name is finished. */
async function writeWhole(path: string, write: (partial: string) => void | Promise<void>): Promise<void> {
  const partial = `${path}.partial`;
  try {
    await write(partial);
    const file = await open(partial);
    await file.sync().finally(() => file.close());
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}

function report(message: Report): void {
  writeSync(process.stdout.fd, formatReport(message));
}
