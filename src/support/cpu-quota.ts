import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';

/** How many threads can run at once. Node 20 does not know of a container's or a service's CPU quota. */
export function usableCpus(): number {
  return Math.min(availableParallelism(), cpuQuota());
}

/** The tightest quota on this process, in whole CPUs. Threads that spin are very slow if they outnumber it. */
export function cpuQuota(root = '/'): number {
  const read = (...path: string[]): string => {
    try {
      return readFileSync(join(root, ...path), 'utf8');
    } catch {
      return '';
    }
  };
  const groups = join('/', 'sys/fs/cgroup');
  // The first version of cgroups has the quota and its period in two files.
  const limits = [
    `${read(groups, 'cpu/cpu.cfs_quota_us')} ${read(groups, 'cpu/cpu.cfs_period_us')}`,
    read(groups, 'cpu.max'),
  ];
  for (let group = /^0::(\/.*)$/m.exec(read('proc/self/cgroup'))?.[1] ?? '/'; group !== '/'; group = dirname(group))
    limits.push(read(groups, group, 'cpu.max'));
  const quotas = limits.map((text) => {
    const [, quota, period] = /^(\d+)\s+(\d+)/.exec(text) ?? [];
    return Number(quota) / Number(period) || Infinity;
  });
  return Math.max(1, Math.floor(Math.min(...quotas)));
}
