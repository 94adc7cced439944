// Two files run at once. torch and llama.cpp spin on every core that they may use, so each file is kept to half of them.
import { execaSync } from 'execa';

const mask = BigInt(`0x${execaSync`taskset -p ${process.pid}`.stdout.split(' ').at(-1)}`);
const cpus = [...mask.toString(2)].reverse().flatMap((bit, cpu) => (bit === '1' ? cpu : []));
const own = cpus.filter((_, at) => at % 2 === Number(process.env.VITEST_POOL_ID) % 2);
if (cpus.length > 1) execaSync('taskset', ['--all-tasks', '--cpu-list', '-p', own.join(), String(process.pid)]);
