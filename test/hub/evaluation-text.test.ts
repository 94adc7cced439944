import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, test, vi } from 'vitest';
import { evaluationText } from '../../src/hub/download/evaluation-text.js';
import { Interruption } from '../../src/support/errors.js';
import { scratchDir } from '../helpers/scratch.js';
import { setUp } from './setup.js';

const BUILT_IN = "Quantsmith's built-in text";
const ROWS = ['', ' = Café = \n', '', ' It opened in 1901 . \n'];
const parquetOf = (name, data) =>
  new Uint8Array(
    parquetWriteBuffer({ columnData: [{ name, data, type: 'STRING' }], codec: 'SNAPPY', rowGroupSize: 3 }),
  );

async function scene({ parquet, own } = {}) {
  const { hub, client, requestsTo } = await setUp();
  if (parquet)
    await hub.addDataset('Salesforce/wikitext', { 'wikitext-2-raw-v1/test-00000-of-00001.parquet': parquet });
  const file = join(scratchDir(), 'mine.txt');
  if (own !== undefined) writeFileSync(file, own);
  const log = { info() {}, warn: vi.fn() };
  const dir = join(scratchDir(), 'texts');
  const ask = (options, signal = new AbortController().signal) =>
    evaluationText({ hub: client, dir, file, log, ...options }, signal);
  return { hub, requestsTo, file, log, ask };
}

test('WikiText-2 comes first, joined by blank lines, and is kept for when the Hub is away', async () => {
  const { hub, ask } = await scene({ parquet: parquetOf('text', ROWS), own: 'Mine.' });
  const [text, twin] = await Promise.all([ask(), ask()]);
  expect(text.name).toBe('WikiText-2 test set');
  expect(readFileSync(text.path, 'utf8')).toBe('\n\n = Café = \n\n\n\n\n It opened in 1901 . \n');
  expect(twin).toEqual(text);
  expect(hub.repoIds()).toEqual([]);
  hub.fault({ kind: 'status', status: 503, times: Infinity });
  expect(await ask()).toEqual(text);
});

test.each([
  ['cut short', parquetOf('text', ROWS).slice(0, -9)],
  ['of another schema', parquetOf('words', ROWS)],
  ['blank', parquetOf('text', ['', ' '])],
])('a dataset that is %s is passed over', async (_, parquet) => {
  const { ask } = await scene({ parquet, own: 'Mine.' });
  expect((await ask()).name).toBe('mine.txt');
});

test('a Hub that fails for a while is waited for', async () => {
  const { hub, ask } = await scene({ parquet: parquetOf('text', ROWS) });
  hub.fault({ kind: 'status', status: 503, times: 2 });
  expect((await ask()).name).toBe('WikiText-2 test set');
});

test('a Hub that stays away gives another text, unless the siblings were measured on WikiText-2', async () => {
  const { hub, ask, log } = await scene({ parquet: parquetOf('text', ROWS) });
  hub.fault({ kind: 'status', status: 503, times: Infinity });
  const text = await ask({ file: undefined });
  expect(text.name).toBe(BUILT_IN);
  expect(readFileSync(text.path, 'utf8').length).toBeGreaterThan(10_000);
  expect(log.warn).not.toHaveBeenCalled();
  await expect(ask({ wanted: { name: 'WikiText-2 test set', digest: 'd' } })).rejects.toMatchObject({ next: 'retry' });
});

test("the siblings' text comes before WikiText-2, even after the operator's file has changed", async () => {
  const { hub, ask, file, log } = await scene({ own: 'Mine.' });
  const [own, builtIn] = [await ask(), await ask({ file: undefined })];
  await hub.addDataset('Salesforce/wikitext', {
    'wikitext-2-raw-v1/test-00000-of-00001.parquet': parquetOf('text', ROWS),
  });
  writeFileSync(file, 'Changed.');
  for (const { name, digest, path } of [own, builtIn])
    expect(await ask({ wanted: { name, digest } })).toEqual({ name, digest, path });
  expect((await ask({ wanted: { name: 'theirs.txt', digest: '../x' } })).name).toBe('WikiText-2 test set');
  expect(log.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('lacks theirs.txt'));
});

test("the operator's text is the same text however it was saved, and another once it is edited", async () => {
  const { ask, file } = await scene({ own: 'Café\n“au lait”' });
  const first = await ask();
  const wide = Buffer.from('\uFEFFCafé\r\n“au lait”', 'utf16le');
  const windows1252 = Buffer.from('Caf\xe9\r\n\x93au lait\x94', 'latin1');
  for (const bytes of [windows1252, '\uFEFFCafé\r\n“au lait”', wide, Buffer.from(wide).swap16()]) {
    writeFileSync(file, bytes);
    expect(await ask()).toEqual(first);
  }
  writeFileSync(file, 'Tea');
  expect((await ask()).digest).not.toBe(first.digest);
  expect(readFileSync(first.path, 'utf8')).toBe('Café\n“au lait”');
});

test.each([
  [undefined, 'no such file'],
  [' \n', 'empty'],
  [Buffer.from('93fa967b8cea82cc95b68fcd', 'hex'), 'not text in UTF-8'],
])("an operator's file of %j gives a warning that says %s, and the built-in text", async (own, cause) => {
  const { ask, log } = await scene({ own });
  expect((await ask()).name).toBe(BUILT_IN);
  expect(log.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining(cause));
});

test('a cancel is not taken for being offline', async () => {
  const { hub, ask } = await scene();
  const controller = new AbortController();
  const reason = new Interruption('cancel');
  void hub.fault({ kind: 'hold' }).reached.then(() => controller.abort(reason));
  await expect(ask({}, controller.signal)).rejects.toBe(reason);
});
