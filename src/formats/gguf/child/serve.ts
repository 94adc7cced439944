// What every child process that loads llama.cpp does: it takes one request, and reports on its standard output.
import { writeSync } from 'node:fs';
import type { z } from 'zod';
import { type Gpu, loadGpu } from '../../../llama/gpu.js';
import { type Llama, loadLlama } from '../../../llama/library.js';
import { type Toolkit, bindToolkit } from '../../../llama/toolkit.js';
import { toProblem } from '../../../support/errors.js';
import { type ChildMessage, type Step, type StepPlan, formatMessage } from '../messages.js';
import { freeDroppedArrays } from './garbage.js';

interface Libraries {
  llama: Llama;
  gpu: Gpu | undefined;
  toolkit: Toolkit;
}

export async function serveRequest<Request extends { gpuLibrary?: string }>(
  schema: z.ZodType<Request>,
  carryOut: (request: Request, libraries: Libraries) => Promise<{ nsPerWeight: number } | undefined>,
): Promise<void> {
  try {
    const request = schema.parse(JSON.parse(process.argv[2] ?? ''));
    const llama = loadLlama();
    const gpu = request.gpuLibrary === undefined ? undefined : await loadGpu(llama, request.gpuLibrary);
    const found = await carryOut(request, { llama, gpu, toolkit: bindToolkit(llama, gpu) });
    send({ event: 'done', version: llama.version, devices: gpu?.devices, ...found });
  } catch (error) {
    console.error(error);
    const { code, summary, advice, operatorAdvice } = toProblem(error);
    send({ event: 'failed', code, message: summary, advice, operatorAdvice });
    process.exitCode = 1;
  }
}

export function onConverting(fraction: number): void {
  send({ event: 'converting', fraction });
}

export function onPlan(steps: StepPlan): void {
  send({ event: 'plan', steps });
}

export function onStep(step: Step, done: number, total: number): void {
  freeDroppedArrays();
  send({ event: 'step', step, done, total });
}

export function send(message: ChildMessage): void {
  writeSync(process.stdout.fd, formatMessage(message));
}
