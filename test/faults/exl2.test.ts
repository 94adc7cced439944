import { expect, test } from 'vitest';
import { installExllamaV2 } from '../../scripts/sandbox/exllamav2/index.js';
import { startWorld } from '../helpers/world.js';

test('EXL2 measures a commit once for all jobs, publishes the measurement, and withholds a perplexity of 30', async () => {
  const { dir, sandbox, hub, quant, shown, manifest } = await startWorld();
  const tool = await installExllamaV2(dir);
  await sandbox.startBot({ EXLLAMAV2_DIR: tool.dir });
  await quant({ format: 'exl2', bpw: '4 5' });
  expect((await sandbox.result(1)).content).toContain('is done');
  for (const name of ['Sample-exl2-4.00bpw', 'Sample-exl2-5.00bpw']) {
    const files = hub.repo(`${hub.user}/${name}`).files();
    expect(files).toEqual(expect.arrayContaining(['measurement.json', 'output.safetensors']));
    expect(files).not.toContain('perplexity.json');
    expect(JSON.stringify(manifest(name))).toContain('cannot run them');
  }

  await tool.behave({ perplexity: 30 });
  await quant({ format: 'exl2', bpw: '3' });
  await sandbox.result(2);
  await shown(/calibration perplexity is 30.*withheld/s);
  expect((await tool.stages()).filter((it) => it === 'Measuring')).toHaveLength(1);
});
