import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { z } from 'zod';
import { digest } from '../../support/digest.js';
import { messageOf } from '../../support/errors.js';
import { unlessMissing, writeShared } from '../../support/files.js';
import type { Log } from '../../support/log.js';
import { packagePath } from '../../support/package.js';
import { readTextFile } from '../../support/text-file.js';
import type { HubClient } from '../http/client.js';
import { readUpTo } from '../http/send.js';

export interface EvaluationText {
  /** A UTF-8 file. */
  path: string;
  /** The name that cards show. It holds no local path. */
  name: string;
  digest: string;
}

export interface TextOptions {
  hub: HubClient;
  /** The cache's folder. */
  dir: string;
  /** The operator's own text. */
  file: string | undefined;
  log: Log;
}

const WIKITEXT_URL = '/datasets/Salesforce/wikitext/resolve/main/wikitext-2-raw-v1/test-00000-of-00001.parquet';
const RESPONSE_TIMEOUT_MS = 2000;
const DOWNLOAD_TIMEOUT_MS = 60_000;
/** This is ten times WikiText-2's file, and far more text than any token budget reaches. */
const MAX_BYTES = 8 * 2 ** 20;

const rowsSchema = z.array(z.object({ text: z.string() })).refine((rows) => rows.some(({ text }) => text.trim()));

/** The text that variants are measured on: WikiText-2, else the operator's file, else our own. */
export async function evaluationText(options: TextOptions, signal: AbortSignal): Promise<EvaluationText> {
  const { dir, file, log } = options;
  try {
    return await wikiText(options, signal);
  } catch (error) {
    signal.throwIfAborted();
    log.info(`WikiText-2 could not be fetched, so another text is used: ${messageOf(error)}`);
  }
  try {
    if (file !== undefined) return await operatorsText(file, dir);
  } catch (error) {
    log.warn(`EVAL_TEXT_FILE cannot be used (${messageOf(error)}), so the built-in text is. Check ${String(file)}.`);
  }
  const path = packagePath('assets/evaluation.txt');
  return { path, name: "Quantsmith's built-in text", digest: digest(await readFile(path, 'utf8')) };
}

async function wikiText({ hub, dir }: TextOptions, signal: AbortSignal): Promise<EvaluationText> {
  const path = join(dir, 'wikitext-2-test.txt');
  let text = await unlessMissing(readFile(path, 'utf8'));
  if (!text) {
    const file = new Uint8Array(await download(hub, signal)).buffer;
    const { parquetReadObjects } = await import('hyparquet');
    const rows = rowsSchema.safeParse(await parquetReadObjects({ file, columns: ['text'] })).data;
    if (!rows) throw new Error('its file holds no text');
    // The rows are joined as in the guide to perplexity in the `transformers` docs.
    text = rows.map((row) => row.text).join('\n\n');
    await writeShared(path, text);
  }
  return { path, name: 'WikiText-2 test set', digest: digest(text) };
}

/** Makes one attempt and gives up soon if the Hub does not respond, because another text will do. */
async function download(hub: HubClient, signal: AbortSignal): Promise<Buffer> {
  const silence = new AbortController();
  const giveUp = (): void => silence.abort(new Error('the Hub did not answer in time'));
  let timer = setTimeout(giveUp, RESPONSE_TIMEOUT_MS);
  try {
    const either = AbortSignal.any([signal, silence.signal]);
    // undici heeds a signal only once it has connected, which takes ten seconds to fail where packets are dropped.
    const aborted = once(either, 'abort').then(() => Promise.reject(either.reason as Error));
    const { body } = await Promise.race([hub.send(WIKITEXT_URL, { signal: either }), aborted]);
    clearTimeout(timer);
    timer = setTimeout(giveUp, DOWNLOAD_TIMEOUT_MS);
    return await readUpTo(body, MAX_BYTES);
  } finally {
    clearTimeout(timer);
  }
}

async function operatorsText(file: string, dir: string): Promise<EvaluationText> {
  const text = await readTextFile(file, MAX_BYTES);
  const key = digest(text);
  const path = join(dir, `${key}.txt`);
  await writeShared(path, text);
  return { path, name: basename(file), digest: key };
}
