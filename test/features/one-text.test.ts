import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, test } from 'vitest';
import { MODEL, startWorld } from '../helpers/world.js';

const WIKITEXT = new Uint8Array(
  parquetWriteBuffer({
    columnData: [{ name: 'text', data: ['The mill stood by the river. '.repeat(400)], type: 'STRING' }],
  }),
);

test("a model's variants keep to the text and the method of the first, on any machine", async () => {
  const { cli, hub, dir, manifest } = await startWorld();
  const measured = async (model, bpw, machine) => {
    const run = await cli(['quant', model, '--bpw', bpw, '--upload', '--json'], { WORKSPACE_DIR: join(dir, machine) });
    return run.json.variants[0].measurement;
  };
  const first = await measured(MODEL, '4', 'one');
  expect(first).toMatchObject({ text: { name: "Quantsmith's built-in text" }, framing: 'chat' });
  expect(first.klError).toBeGreaterThan(0);

  await hub.addDataset('Salesforce/wikitext', { 'wikitext-2-raw-v1/test-00000-of-00001.parquet': WIKITEXT });
  expect((await measured(MODEL, '5', 'two')).text).toEqual(first.text);
  const card = hub.repo(`${hub.user}/Sample-exl3-5.00bpw`).read('README.md').toString();
  expect(card.match(/Measured on .* in the chat template/g)).toHaveLength(1);
  expect(card).toMatch(/0\.0200?&nbsp;±0\.0008 \| 0\.16 /);
  expect(manifest('Sample-exl3-5.00bpw').variants[0].measurement.klP99).toBeGreaterThan(0);
});

test('a text file that is empty or missing is reported by doctor and at the start of a job', async () => {
  const { cli, dir } = await startWorld();
  await writeFile(join(dir, 'empty.txt'), '\r\n');
  const env = { EVAL_TEXT_FILE: join(dir, 'empty.txt'), CALIBRATION_TEXT_FILE: join(dir, 'gone.txt') };
  const { checks } = (await cli(['doctor', '--json'], env)).json;
  expect(checks.filter(({ status }) => status === 'fail')).toMatchObject([
    { name: 'EVAL_TEXT_FILE', detail: expect.stringContaining('it is empty') },
    { name: 'CALIBRATION_TEXT_FILE', detail: expect.stringContaining('no such file') },
  ]);
  expect((await cli(['quant', MODEL], env)).stderr).toMatch(/EVAL_TEXT_FILE: .*empty/);
});
