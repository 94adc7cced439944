import { stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { provenanceIn } from '../../../model/provenance.js';
import type { SourceFacts } from '../../../model/source.js';
import { runTool } from '../../../process/environment.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import type { Log } from '../../../support/log.js';
import { packagePath } from '../../../support/package.js';
import { rehearse } from '../../rehearsal.js';
import { converterMetadata } from './mark.js';
import { type LlamaCheckout, converterArguments } from './checkout.js';
import { ERROR_LINE, OWN_CODE } from './convert.js';
import { type Findings, findingsOf, findingsSchema, inspectionSchema } from './findings.js';

const TIMEOUT_MS = 300_000;
/** The installation's faults, which say nothing against the model. */
const NOT_THE_SOURCE = /^(ModuleNotFound|Import|Memory|Permission)Error|\[Errno (?!2\])/;

type Folders = { skeletonDir: string; workDir: string };

/**
 * Runs llama.cpp's converter on the source's skeleton, and has llama.cpp load the result. Throws a `Refusal` for what
 * either stumbles over, and returns nothing if they could not be run.
 */
export async function rehearseUpstream(
  source: SourceFacts,
  { checkout, workspaceDir, log }: { checkout: LlamaCheckout; workspaceDir: string; log: Log },
): Promise<Findings | undefined> {
  const run = async (folders: Folders): Promise<Findings> => inspect(await convertSkeleton(source, checkout, folders));
  try {
    // Updating a checkout changes this date.
    const { mtimeMs } = await stat(join(checkout.dir, 'conversion'));
    const converter = `llama.cpp of ${mtimeMs} in ${checkout.dir} with ${checkout.python}`;
    return await rehearse(source, { converter, schema: findingsSchema, run }, workspaceDir);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    log.warn(`llama.cpp's converter could not rehearse ${source.snapshot.id}. Run quantsmith doctor.`, { error });
    return undefined;
  }
}

async function convertSkeleton(source: SourceFacts, checkout: LlamaCheckout, folders: Folders): Promise<string> {
  const { skeletonDir, workDir } = folders;
  const name = source.snapshot.id.split('/').at(-1) ?? '';
  const [output, metadata] = [join(workDir, 'hollow.gguf'), join(workDir, 'metadata.json')];
  await writeFile(metadata, converterMetadata(name, source.parameters, provenanceIn(source.snapshot)));
  const args = converterArguments(
    checkout,
    skeletonDir,
    '--outtype',
    'auto',
    '--outfile',
    output,
    '--metadata',
    metadata,
  );
  const env = { HF_HUB_OFFLINE: '1', HF_HOME: join(workDir, 'hf-home'), GGUF_REHEARSAL: '1' };
  const { exitCode, stderr, shortMessage } = await runTool(checkout.python, args, TIMEOUT_MS, env);
  if (exitCode === 0) return output;

  const lines = stderr.replaceAll(`${skeletonDir}/`, '').replaceAll(skeletonDir, name).split('\n');
  const why = lines.findLast((line) => ERROR_LINE.test(line) || line === 'AssertionError');
  const hasStarted = lines.some((line) => line.includes('Loading model:'));
  if (exitCode !== 1 || !hasStarted || why === undefined || NOT_THE_SOURCE.test(why))
    throw new Error(why ?? shortMessage);
  const statement = lines.findLast((line) => /^\s+assert /.test(line))?.trim();
  throw refusalOf(why === 'AssertionError' ? `it failed to ${statement ?? 'pass a check'}` : why);
}

function refusalOf(why: string): Refusal {
  if (OWN_CODE.test(why)) {
    const message = 'This model needs its own Python code, which is never run. Use a copy made for plain transformers.';
    return new Refusal('unsupported_architecture', message);
  }
  if (why.includes('pre-tokenizer was not recognized')) {
    const message = "llama.cpp's converter does not know how this model's tokenizer splits text.";
    return new Refusal('unsupported_tokenizer', message);
  }
  if (/(Missing|not found:) tokenizer\.model/.test(why)) {
    const message =
      "llama.cpp's converter needs this model's tokenizer.model, and tokenizer.json cannot stand in for it.";
    return new Refusal('unsupported_tokenizer', message);
  }
  const part = /tensor|expert/i.test(why) ? 'weights' : /token|vocab/i.test(why) ? 'tokenizer' : 'architecture';
  const reason = why.replace(/^KeyError: (.*)/, 'it finds no $1').replace(/^\w+Error: /, '');
  return new Refusal(`unsupported_${part}`, `llama.cpp's converter cannot read this model (${truncate(reason, 200)}).`);
}

/** The converter writes whatever tensors it finds. Only loading them shows that they make a model. */
async function inspect(path: string): Promise<Findings> {
  const args = [packagePath('dist/formats/gguf/upstream/child.js'), path];
  const { failed, signal, stdout, stderr, shortMessage } = await runTool(process.execPath, args, TIMEOUT_MS);
  const assertion = signal === 'SIGABRT' ? /GGML_ASSERT.*/.exec(stderr)?.[0] : undefined;
  if (failed && assertion === undefined) throw new Error(shortMessage);
  const answer = assertion === undefined ? inspectionSchema.parse(JSON.parse(stdout)) : { error: assertion };
  if (!('error' in answer)) return findingsOf(answer, stderr);
  const why = truncate(answer.error.replace(/^(\w+: |error loading model: )+/, ''), 200);
  throw new Refusal('unsupported_weights', `llama.cpp cannot load what its converter makes of this model (${why}).`);
}
