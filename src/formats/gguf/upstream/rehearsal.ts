import { stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { provenanceIn } from '../../../model/provenance.js';
import type { SourceFacts } from '../../../model/source.js';
import { runTool } from '../../../process/environment.js';
import { Refusal } from '../../../support/errors.js';
import { readStateFile } from '../../../support/files.js';
import { truncate } from '../../../support/format.js';
import type { Log } from '../../../support/log.js';
import { rehearse } from '../../rehearsal.js';
import type { Additions } from '../behaviour/upstream-additions.js';
import { type LlamaCheckout, converterArguments } from './checkout.js';
import { ERROR_LINE, OWN_CODE } from './convert.js';
import { findingsSchema } from './findings.js';
import { inspect } from './inspect.js';
import { leftOutSchema } from './left-out.js';
import { converterMetadata } from './mark.js';

const TIMEOUT_MS = 300_000;
/** The installation's faults, which say nothing against the model. */
const NOT_THE_SOURCE = /^(ModuleNotFound|Import|Memory|Permission)Error|\[Errno (?!2\])/;

/** Raised when a source that was refused may now pass, so that the refusal is not remembered. */
const METHOD = 2;

const rehearsedSchema = findingsSchema.extend({ leftOut: leftOutSchema });
type Rehearsed = z.infer<typeof rehearsedSchema>;

interface Rehearser {
  checkout: LlamaCheckout;
  workspaceDir: string;
  log: Log;
  additionsFor: (sourceDir: string) => Promise<Additions>;
}
type Folders = { skeletonDir: string; workDir: string };

/**
 * Runs llama.cpp's converter on the source's skeleton, and has llama.cpp load the result. Throws a `Refusal` for what
 * either stumbles over, and returns nothing if they could not be run.
 */
export async function rehearseUpstream(
  source: SourceFacts,
  { checkout, workspaceDir, log, additionsFor }: Rehearser,
): Promise<Rehearsed | undefined> {
  async function run(folders: Folders): Promise<Rehearsed> {
    const { output, leftOut } = await convertSkeleton(
      source,
      checkout,
      folders,
      await additionsFor(folders.skeletonDir),
    );
    return { ...(await inspect(output, 'what its converter makes of this model')), leftOut };
  }
  try {
    // Updating a checkout changes this date.
    const { mtimeMs } = await stat(join(checkout.dir, 'conversion'));
    const converter = `llama.cpp of ${mtimeMs} in ${checkout.dir} with ${checkout.python}, method ${METHOD}`;
    return await rehearse(source, { converter, schema: rehearsedSchema, run }, workspaceDir);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    log.warn(`llama.cpp's converter could not rehearse ${source.snapshot.id}. Run quantsmith doctor.`, { error });
    return undefined;
  }
}

async function convertSkeleton(
  source: SourceFacts,
  checkout: LlamaCheckout,
  folders: Folders,
  additions: Additions,
): Promise<{ output: string; leftOut: string[] }> {
  const { skeletonDir, workDir } = folders;
  const name = source.snapshot.id.split('/').at(-1) ?? '';
  const [output, metadata] = [join(workDir, 'hollow.gguf'), join(workDir, 'metadata.json')];
  await writeFile(metadata, converterMetadata(name, source.parameters, provenanceIn(source.snapshot)));
  const args = converterArguments(
    checkout,
    skeletonDir,
    ...additions.flags,
    '--outfile',
    output,
    '--metadata',
    metadata,
  );
  const files = { GGUF_ADDITIONS: join(workDir, 'additions.json'), GGUF_LEFT_OUT: join(workDir, 'left-out.json') };
  await writeFile(files.GGUF_ADDITIONS, JSON.stringify(additions));
  const env = { HF_HUB_OFFLINE: '1', HF_HOME: join(workDir, 'hf-home'), GGUF_REHEARSAL: '1', ...files };
  const { exitCode, stderr, shortMessage } = await runTool(checkout.python, args, TIMEOUT_MS, env);
  if (exitCode === 0) return { output, leftOut: (await readStateFile(files.GGUF_LEFT_OUT, leftOutSchema)) ?? [] };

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
  const unknown = /Model (\S+) is not supported/.exec(why)?.[1];
  if (unknown !== undefined)
    return new Refusal('unsupported_architecture', `llama.cpp's converter does not convert ${truncate(unknown, 80)}.`);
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
