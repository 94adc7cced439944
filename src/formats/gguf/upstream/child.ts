// Has llama.cpp plan every type of quant for a GGUF that has no weights, and load it. Usage: child.js FILE
import { writeSync } from 'node:fs';
import { bindApi } from '../../../llama/api.js';
import { isGenerator } from '../../../llama/embedding.js';
import { loadLlama } from '../../../llama/library.js';
import { bindQuantizer } from '../../../llama/quantizer.js';
import { readHeader } from '../header-reader.js';
import { idleTensorsOf } from '../idle-tensors.js';
import { GGUF_TYPES, isGgufType, needsCalibration } from '../types.js';
import { type Findings, type Inspection, PLAN_HEADING } from './findings.js';

const NO_MMAP = 0;
/** Touching `process.stderr` makes a pipe non-blocking, and llama.cpp's log then loses lines when it is full. */
const STDERR = 2;

const input = process.argv[2] ?? '';
const llama = loadLlama();
const quantize = bindQuantizer(llama);
for (const fileType of Object.keys(GGUF_TYPES).filter(isGgufType)) {
  writeSync(STDERR, `\n${PLAN_HEADING}${fileType}\n`);
  // No mix has F32, so it marks the tensors that take the head's type.
  const plan = {
    input,
    output: `${input}.unused`,
    fileType: GGUF_TYPES[fileType].id,
    headType: 'F32',
    dryRun: true,
  } as const;
  // A mix depends on whether there is a matrix, and not on what is in it. A plan that fails is left out.
  const importance = needsCalibration(fileType) ? new Map([['any', Float32Array.of(1)]]) : undefined;
  await quantize({ ...plan, importance }).catch(() => undefined);
}

const api = bindApi(llama);
const options = { n_gpu_layers: 0, use_extra_bufts: false, load_mode: NO_MMAP, no_alloc: true };
const model = api.load(input, { ...api.modelDefaults(), ...options });
const answer = model
  ? { vocab: api.vocabSize(api.vocab(model)), isGenerator: isGenerator({ api, model }), ...(await layoutOf(input)) }
  : { error: api.error() };
process.stdout.write(JSON.stringify(answer satisfies Inspection));

async function layoutOf(path: string): Promise<Pick<Findings, 'headerBytes' | 'tensors' | 'idle'>> {
  const header = await readHeader(path);
  return {
    headerBytes: header.dataStart,
    tensors: header.tensors,
    idle: idleTensorsOf(header).map(({ name }) => name),
  };
}
