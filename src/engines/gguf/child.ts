// The engine's process: converts the source if no earlier variant has, then quantizes it.
import { writeSync } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parseModelConfig } from '../../model/config.js';
import { openFolder } from '../../model/folder.js';
import { LIMITS } from '../../model/limits.js';
import { readTensors } from '../../model/safetensors.js';
import { readWhole } from '../../model/source.js';
import { Failure, toProblem } from '../../support/errors.js';
import { exists, freeDiskBytes } from '../../support/files.js';
import { readArchitecture } from './convert/architecture.js';
import { planConversion } from './convert/conversion.js';
import { planWeights } from './convert/weights.js';
import { writeGguf } from './convert/write.js';
import { SLAB_BYTES } from './ggml.js';
import { headOf } from './layout.js';
import { loadLlama } from './llama/library.js';
import { bindQuantizer } from './llama/quantizer.js';
import { formatReport, orderSchema, type Order, type Report } from './messages.js';
import { fileTypeOf, mixOf } from './mix.js';
import { readTokenizerFiles } from './tokenizer/files.js';

try {
  const order = orderSchema.parse(JSON.parse(process.argv[2] ?? ''));
  const llama = loadLlama();
  const quantize = bindQuantizer(llama);
  if (order.action === 'quantize') await makeVariant(order, quantize);
  report({ event: 'done', version: llama.version });
} catch (error) {
  console.error(error);
  const { code, message } = toProblem(error);
  report({ event: 'failed', code, message });
  process.exitCode = 1;
}

async function makeVariant(
  { name, recipe, sourceDir, converted, output }: Extract<Order, { action: 'quantize' }>,
  quantize: ReturnType<typeof bindQuantizer>,
): Promise<void> {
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
