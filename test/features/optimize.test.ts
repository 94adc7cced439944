import { expect, test } from 'vitest';
import { startWorld } from '../helpers/world.js';

test('optimized bitrates share their neighbours and one comparison, and a failed one is refunded alone', async () => {
  const { sandbox, hub, exllama, member, quant, balances, manifest } = await startWorld();
  await exllama.behave({ faults: [{ kind: 'optimize-rejected', times: 1 }] });
  await sandbox.startBot();
  await quant({ bpw: '4 4.25 4.5', optimize: true });
  // 4.25 carried the price of the neighbour at 5.
  expect((await sandbox.result(1)).content).toContain('20 EXP was refunded');
  const scripts = (await exllama.runs()).map(({ script }) => script);
  expect(scripts).toEqual(['convert', 'convert', 'measure', 'optimize', 'optimize']);
  expect(await balances()).toEqual({ [member.id]: 80 });

  expect(manifest('Sample-exl3-4.00bpw').variants[0].recipe).not.toHaveProperty('mixedWith');
  expect(manifest('Sample-exl3-4.50bpw').variants[0].recipe).toMatchObject({ headBits: 6, mixedWith: { headBits: 8 } });
  const card = hub.repo('quantsmith/Sample-exl3-4.50bpw').read('README.md').toString();
  expect(card).toContain('mixed from 4.00bpw and 5.00bpw');
  expect(card).not.toContain('Sample-exl3-5.00bpw');

  await quant({ bpw: '4.5' });
  await sandbox.result(2);
  expect(manifest('Sample-exl3-4.50bpw-noopt').variants[0].recipe).not.toHaveProperty('mixedWith');
});
