import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { z } from 'zod';
import { digest } from '../../support/digest.js';
import { Failure, messageOf } from '../../support/errors.js';
import { unlessMissing, writeShared } from '../../support/files.js';
import type { Log } from '../../support/log.js';
import { packagePath } from '../../support/package.js';
import { readTextFile } from '../../support/text-file.js';
import type { HubClient } from '../http/client.js';
import { readUpTo } from '../http/send.js';

export const evaluationTextSchema = z.object({
  /** A UTF-8 file. */
  path: z.string(),
  /** The name that cards show. It holds no local path. */
  name: z.string(),
  digest: z.string(),
});
export type EvaluationText = z.infer<typeof evaluationTextSchema>;

export interface TextOptions {
  hub: HubClient;
  /** The cache's folder. */
  dir: string;
  /** The operator's own text. */
  file: string | undefined;
  /** The text that the model's other variants were measured on. */
  wanted?: Omit<EvaluationText, 'path'>;
  log: Log;
}

const WIKITEXT = {
  name: 'WikiText-2 test set',
  url: '/datasets/Salesforce/wikitext/resolve/main/wikitext-2-raw-v1/test-00000-of-00001.parquet',
};
/** This is ten times WikiText-2's file. */
const MAX_DOWNLOAD_BYTES = 8 * 2 ** 20;

const rowsSchema = z.array(z.object({ text: z.string() })).refine((rows) => rows.some(({ text }) => text.trim()));

/** The text to measure on: the wanted one if this machine can have it, else WikiText-2, the operator's file or our own. */
export async function evaluationText(options: TextOptions, signal: AbortSignal): Promise<EvaluationText> {
  const { dir, wanted, log } = options;
  if (wanted && wanted.name !== WIKITEXT.name) {
    const [builtIn, saved] = [await builtInText(), join(dir, `${basename(wanted.digest)}.txt`)];
    if (builtIn.digest === wanted.digest) return builtIn;
    if ((await digestOfFile(saved)) === wanted.digest || (await operatorsText(options))?.digest === wanted.digest)
      return { ...wanted, path: saved };
    log.warn(`This machine lacks ${wanted.name}, which the model's other variants were measured on.`);
  }
  try {
    return await wikiText(options, signal);
  } catch (error) {
    signal.throwIfAborted();
    // Another text would split the model's table, so the variant waits for the Hub instead.
    if (wanted?.name === WIKITEXT.name && error instanceof Failure && error.next === 'retry') throw error;
    log.info(`WikiText-2 could not be fetched, so another text is used: ${messageOf(error)}`);
  }
  return (await operatorsText(options)) ?? builtInText();
}

export async function builtInText(): Promise<EvaluationText> {
  const path = packagePath('assets/evaluation.txt');
  return { path, name: "Quantsmith's built-in text", digest: digest(await readFile(path, 'utf8')) };
}

async function wikiText({ hub, dir }: TextOptions, signal: AbortSignal): Promise<EvaluationText> {
  const path = join(dir, 'wikitext-2-test.txt');
  let textDigest = await digestOfFile(path);
  // A copy that is cut short would quietly split every model's table in two.
  if (textDigest === undefined || textDigest !== (await unlessMissing(readFile(`${path}.digest`, 'utf8')))) {
    const download = async (): Promise<Buffer> =>
      readUpTo((await hub.send(WIKITEXT.url, { signal })).body, MAX_DOWNLOAD_BYTES);
    const file = new Uint8Array(await hub.retrying(download, { signal })).buffer;
    const { parquetReadObjects } = await import('hyparquet');
    const rows = rowsSchema.safeParse(await parquetReadObjects({ file, columns: ['text'] })).data;
    if (!rows) throw new Error('its file holds no text');
    // The rows are joined as in the guide to perplexity in the `transformers` docs.
    const text = rows.map((row) => row.text).join('\n\n');
    textDigest = digest(text);
    await writeShared(path, text);
    await writeShared(`${path}.digest`, textDigest);
  }
  return { path, name: WIKITEXT.name, digest: textDigest };
}

async function digestOfFile(path: string): Promise<string | undefined> {
  const text = await unlessMissing(readFile(path, 'utf8'));
  return text === undefined ? undefined : digest(text);
}

/** A copy is kept under its digest, so that a later variant can follow its siblings after the file has changed. */
async function operatorsText({ file, dir, log }: TextOptions): Promise<EvaluationText | undefined> {
  if (file === undefined) return undefined;
  const text = await readTextFile(file).catch((error: unknown) => {
    log.warn(`EVAL_TEXT_FILE cannot be used (${messageOf(error)}). Check ${file}.`);
  });
  if (text === undefined) return undefined;
  const path = join(dir, `${digest(text)}.txt`);
  await writeShared(path, text);
  return { path, name: basename(file), digest: digest(text) };
}
