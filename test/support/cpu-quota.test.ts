import { expect, test } from 'vitest';
import { cpuQuota } from '../../src/support/cpu-quota.js';
import { writeFiles } from '../helpers/models.js';
import { scratchDir } from '../helpers/scratch.js';

test.each([
  [Infinity, {}],
  [Infinity, { 'sys/fs/cgroup/cpu.max': 'max 100000\n' }],
  [2, { 'sys/fs/cgroup/cpu.max': '250000 100000\n' }],
  [1, { 'sys/fs/cgroup/cpu.max': '50000 100000\n' }],
  [
    3,
    {
      'proc/self/cgroup': '0::/a/b\n',
      'sys/fs/cgroup/a/cpu.max': '300000 100000\n',
      'sys/fs/cgroup/a/b/cpu.max': 'max 100000\n',
    },
  ],
  [4, { 'sys/fs/cgroup/cpu/cpu.cfs_quota_us': '400000\n', 'sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n' }],
  [Infinity, { 'sys/fs/cgroup/cpu/cpu.cfs_quota_us': '-1\n', 'sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n' }],
])('the quota is %d CPUs with %j', async (cpus, files) => {
  expect(cpuQuota(await writeFiles(scratchDir(), files))).toBe(cpus);
});
