import { expect, test } from 'vitest';
import { openFolder } from '../../src/model/folder.js';
import { readPytorchFile } from '../../src/model/weights/pytorch.js';
import { layOut } from '../../src/model/weights/views.js';
import { tensorsIn } from '../helpers/sample.js';
import { refusal } from '../model/refusals.js';
import { referenceDir } from './environment.js';

const dir = await referenceDir('torch_files');
const snapshot = await openFolder(dir);
const viewsIn = (path) =>
  readPytorchFile(
    snapshot,
    snapshot.files.find((it) => it.path === path),
  );

test.each(['archive.bin', 'protocol-4.bin', 'old.bin'])(
  '%s from torch.save has the tensors that torch gives safetensors',
  async (path) => {
    const { tensors, read } = layOut(path, await viewsIn(path));
    const found = {};
    for (const { name, dtype, shape, offset, sizeBytes } of tensors)
      found[name] = { dtype, shape, data: await read(offset, sizeBytes) };
    expect(found).toEqual(await tensorsIn(dir));
  },
);

test('a whole module is refused, and its class is named', async () => {
  await expect(viewsIn('module.bin')).rejects.toEqual(refusal('bin_only', 'torch.nn.modules.linear.Linear'));
});
