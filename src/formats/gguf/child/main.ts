// The engine's child process. It carries out one request, and converts the source first if necessary.
import { readFile, rm, writeFile } from 'node:fs/promises';
import { type OpenModel, withModel } from '../../../llama/model.js';
import { timePerWeight } from '../../../llama/pace.js';
import type { Toolkit } from '../../../llama/toolkit.js';
import { Failure } from '../../../support/errors.js';
import { exists, isWrittenSinceBoot, writeDurably } from '../../../support/files.js';
import { writeWhole } from '../../../support/write-whole.js';
import { examSchema } from '../../replies/exchange.js';
import { probeSchema, sourceOutputsSchema } from '../../source-check/result.js';
import { readHeader } from '../header-reader.js';
import { idleTensorsOf, quantizeSparing } from '../idle-tensors.js';
import { type RequestTo, childRequestSchema } from '../messages.js';
import { filesOf, splitToFit } from '../shards.js';
import { fileTypeOf, headTypeOf } from '../stock-mix.js';
import { headOf } from '../tensor-slots.js';
import { GGUF_TYPES } from '../types.js';
import { calibrationTextSchema, runCalibration } from './calibrated/calibrate.js';
import { makeCalibrated } from './calibrated/make.js';
import { checkSameModel } from './check-foreign.js';
import { convertSource } from './convert-source.js';
import { answer } from './evaluation/answer.js';
import { converse } from './evaluation/converse.js';
import { runProbe } from './evaluation/probe.js';
import { answersOf } from './evaluation/replies.js';
import { recordSource, scoreVariant, sourceNotFinite } from './evaluation/score.js';
import { runSearch, searchIn, similarityIn } from './evaluation/search.js';
import { passagesOf } from './evaluation/windows.js';
import { onConverting, onPlan, onStep, send, serveRequest } from './serve.js';

await serveRequest(childRequestSchema, async (request, { toolkit, llama, gpu }) => {
  if (request.action === 'probe') gpu?.tryOut();
  if (request.action === 'calibrate') await calibrate(request, toolkit);
  if (request.action === 'quantize') {
    await makeVariant(request, toolkit);
    if (request.isUpstream) await checkLoadable(request, toolkit.openModel);
  }
  if (request.action === 'measure') await measure(request, toolkit);
  if (request.action === 'similarity') await measureSimilarity(request, toolkit.openModel);
  if (request.action === 'replies') await sitExam(request, toolkit.openModel);
  if (request.action === 'predict') await predict(request, toolkit.openModel);
  if (request.action === 'reply') await reply(request, toolkit.openModel);
  if (request.action === 'converse') await converse(request.output, toolkit.openModel);
  return request.action === 'probe' ? { nsPerWeight: timePerWeight(llama) } : undefined;
});

async function calibrate(request: RequestTo<'calibrate'>, toolkit: Toolkit): Promise<void> {
  if (!request.isUpstream) await convertSource(request, onConverting);
  const input = calibrationTextSchema.parse(JSON.parse(await readFile(request.inputPath, 'utf8')));
  await runCalibration({ ...request, dir: request.calibrationDir, input, onPlan, onStep }, toolkit);
}

async function makeVariant(request: RequestTo<'quantize'>, toolkit: Toolkit): Promise<void> {
  const { recipe, converted, output, calibrated } = request;
  if (!request.isUpstream) await convertSource(request, onConverting);
  for (const earlier of await filesOf(output)) await rm(earlier, { force: true });
  if (calibrated) {
    const layout = await makeCalibrated({ ...calibrated, converted, output, recipe, onPlan, onStep }, toolkit);
    await writeDurably(calibrated.layoutPath, JSON.stringify(layout));
  } else {
    const source = await readHeader(converted);
    const headType = headTypeOf(headOf(source.tensors), recipe);
    const quantization = { input: converted, fileType: GGUF_TYPES[fileTypeOf(recipe)].id, headType };
    await writeWhole(output, (path) =>
      quantizeSparing(idleTensorsOf(source), { ...quantization, output: path }, toolkit),
    );
  }
  await splitToFit(output, request.fileLimitBytes, (shard) => console.error(`Wrote ${shard}`));
}

/** llama.cpp's converter writes whatever tensors it finds. Only loading them shows that they make a model. */
async function checkLoadable({ output }: RequestTo<'quantize'>, openModel: OpenModel): Promise<void> {
  const [first] = await filesOf(output);
  try {
    openModel(first, { onCpu: true }).close();
  } catch (cause) {
    const message = "llama.cpp cannot load what its converter made of this model. The engine's log has the details.";
    throw new Failure('convert_failed', message, { cause });
  }
}

async function measure(request: RequestTo<'measure'>, { openModel, algebra }: Toolkit): Promise<void> {
  const { distributions, evaluation } = request;
  const text = await readFile(request.textPath, 'utf8');
  const onScored = (model: 'source' | 'variant') => (done: number, total: number) =>
    send({ event: 'scoring', model, done, total });
  const [files, isRecorded] = [await filesOf(request.output), await isWrittenSinceBoot(distributions)];
  if (!request.isUpstream && (!isRecorded || request.isForeign)) await convertSource(request, onConverting);
  if (request.isForeign) await checkSameModel(request.converted, files, algebra);
  // Our quantizer copies the tokenizer and the template, so only someone else's file may cut other windows.
  const passages =
    isRecorded && !request.isForeign
      ? undefined
      : await withModel(openModel(request.converted), async (source) => {
          const cut = passagesOf(source, text, evaluation);
          if (!isRecorded)
            await writeWhole(distributions, (path) => recordSource(source, cut, path, onScored('source')), {
              flush: false,
            });
          return cut;
        });
  const variant = openModel(files[0], { repack: true });
  const windows = passages ?? passagesOf(variant, text, evaluation);
  const scores = scoreVariant(variant, windows, distributions, onScored('variant'));
  // Some models overflow in a GPU's 16-bit kernels only, so the CPU has the last word on a ruin.
  if (request.gpuLibrary !== undefined && !Number.isFinite(scores.kl))
    throw new Failure('output_not_finite', "The variant's output is not finite there.");
  send({ event: 'scored', scores });
}

async function measureSimilarity(request: RequestTo<'similarity'>, openModel: OpenModel): Promise<void> {
  const { kind, maxTokens, sourceOutputs, answerPath } = request;
  const search = searchIn(await readFile(request.textPath, 'utf8'), kind, maxTokens);
  const outputsOf = (path: string, model: 'source' | 'variant'): Promise<number[][]> =>
    withModel(openModel(path), (it) =>
      runSearch(it, search, (done, total) => send({ event: 'scoring', model, done, total })),
    );
  if (!(await exists(sourceOutputs))) {
    if (!request.isUpstream) await convertSource(request, onConverting);
    const rows = await outputsOf(request.converted, 'source');
    if (!rows.flat().every(Number.isFinite)) throw sourceNotFinite();
    await writeDurably(sourceOutputs, JSON.stringify({ rows }));
  }
  const { rows } = sourceOutputsSchema.parse(JSON.parse(await readFile(sourceOutputs, 'utf8')));
  const [first] = await filesOf(request.output);
  await writeDurably(answerPath, JSON.stringify(similarityIn(search, rows, await outputsOf(first, 'variant'))));
}

async function sitExam(request: RequestTo<'replies'>, openModel: OpenModel): Promise<void> {
  const exam = examSchema.parse(JSON.parse(await readFile(request.examPath, 'utf8')));
  if (!request.isUpstream) await convertSource(request, onConverting);
  const [variant] = await filesOf(request.output);
  const onStep = (model: 'source' | 'variant', done: number, total: number): void =>
    send({ event: 'scoring', model, done, total });
  const answers = await answersOf(exam, { source: request.converted, variant, openModel, onStep });
  await writeDurably(request.answerPath, JSON.stringify(answers));
}

async function predict(request: RequestTo<'predict'>, openModel: OpenModel): Promise<void> {
  const probe = probeSchema.parse(JSON.parse(await readFile(request.probePath, 'utf8')));
  if (!request.isUpstream) await convertSource(request, onConverting);
  await writeDurably(request.answerPath, JSON.stringify(runProbe(openModel(request.converted), probe)));
}

async function reply(request: RequestTo<'reply'>, openModel: OpenModel): Promise<void> {
  const question = { prompt: await readFile(request.promptPath, 'utf8'), earlier: [], maxTokens: request.maxTokens };
  const [first] = await filesOf(request.output);
  const { text } = answer(openModel(first), question, (tokens) => send({ event: 'replying', tokens }));
  await writeWhole(request.replyPath, (path) => writeFile(path, text));
}
