import { readFile } from 'node:fs/promises';
import { type Member, textOf } from '../sandbox/discord/index.js';
import { type Exllama, installExllama } from '../sandbox/exllama/index.js';
import { Sandbox } from '../sandbox/index.js';

/** Lends `work` a sandbox with the stand-in converter, and fails if the bot broke one of its rules. */
export async function withGpuSandbox<T>(
  dir: string,
  env: Record<string, string>,
  work: (sandbox: Sandbox, exllama: Exllama) => Promise<T>,
): Promise<T> {
  const exllama = await installExllama(dir);
  // Checking each request against Discord's OpenAPI description would take the CPU from the bot.
  const sandbox = await Sandbox.start(
    dir,
    { ...exllama.env, EXP_STARTING_BALANCE: '1000', ...env },
    { openApiFile: null },
  );
  try {
    const result = await work(sandbox, exllama);
    const violations = [...sandbox.discord.violations, ...sandbox.hub.violations];
    if (violations.length > 0) throw new Error(`The bot broke a rule of the sandbox:\n${violations.join('\n')}`);
    return result;
  } finally {
    await sandbox.close();
  }
}

export async function queueJob({ discord }: Sandbox, member: Member, url: string, bpw: string): Promise<void> {
  const { reply } = await discord.command(member, 'quant', { url, bpw });
  if (!reply.content.includes('is queued')) throw new Error(`/quant was refused: ${textOf(reply)}`);
}

export async function untilPublished(sandbox: Sandbox, jobId: number): Promise<void> {
  const result = await sandbox.result(jobId, 300_000);
  if (!result.content.includes('is done')) throw new Error(`Job ${jobId} did not succeed: ${textOf(result)}`);
}

/** A counter that Linux keeps for a process, such as `VmHWM` in `status`. */
export async function counterOf(pid: number | undefined, file: 'status' | 'io', name: string): Promise<number> {
  const value = new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(await readFile(`/proc/${pid}/${file}`, 'utf8'))?.[1];
  if (value === undefined) throw new Error(`This system does not report ${name}.`);
  return Number(value);
}

/** By nearest rank, so it is always a value that was seen. */
export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1] ?? NaN;
}
