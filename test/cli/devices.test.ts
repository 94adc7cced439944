import { expect, test } from 'vitest';
import { checkDevices } from '../../src/cli/checks/machine.js';

test.each([
  [[], 1, 'ok', 'a job runs on GPU 0'],
  [[1, 0], 1, 'ok', 'a job runs on GPU 1+0'],
  [[0, 1], 2, 'ok', 'concurrent jobs run on GPU 0, GPU 1'],
  [[], 2, 'warn', 'concurrent jobs run on GPU 0, GPU 0'],
  [[0, 1], 3, 'warn', 'concurrent jobs run on GPU 0, GPU 1, GPU 0'],
])('of two GPUs, %j for %i jobs is %s: %s', (GPU_DEVICES, CONCURRENT_JOBS, status, detail) => {
  const gpus = [{ index: 0 }, { index: 1 }];
  expect(checkDevices({ GPU_DEVICES, CONCURRENT_JOBS }, gpus)).toMatchObject([{ status, detail }]);
});
