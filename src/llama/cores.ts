import { readFileSync, readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { usableCpus } from '../support/cpu-quota.js';

const CPUS = '/sys/devices/system/cpu';

/** llama.cpp's threads spin while they wait for each other, so more of them than physical cores is slower. */
export function physicalCores(): number {
  try {
    const cpus = readdirSync(CPUS).filter((name) => /^cpu\d+$/.test(name));
    const cores = new Set(cpus.map((name) => readFileSync(`${CPUS}/${name}/topology/thread_siblings_list`, 'utf8')));
    return Math.min(cores.size, usableCpus());
  } catch {
    return Math.min(Math.ceil(availableParallelism() / 2), usableCpus());
  }
}
