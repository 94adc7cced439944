import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { readFolderFacts } from '../../model/facts.js';
import { Failure } from '../../support/errors.js';
import { isWrittenSinceBoot } from '../../support/files.js';
import { ARCHITECTURES } from '../gguf/convert/architecture.js';
import { runExam, runSource } from '../gguf/measure.js';
import { type ChildOptions, pathsOf, runChild } from '../gguf/run-child.js';
import type { RunTask, Runtime } from '../runtime.js';
import { chatTemplate } from '../script-runtime.js';
import { type MlxRequest, PROGRAM } from './requests.js';

/**
 * MLX is far too slow off a Mac. So the weights are decoded as it decodes them, into a 16-bit GGUF that llama.cpp runs.
 */
export function mlxRuntime(gguf: Runtime, options: ChildOptions, isOwn: (dir: string) => Promise<boolean>): Runtime {
  /** The task, with that GGUF in place of the quant. */
  async function decoded<Given extends RunTask>(task: Given): Promise<Given> {
    const outDir = join(task.workDir, 'decoded');
    const asGguf = { ...task, outDir, ...('quantFiles' in task && { quantFiles: ['decoded.gguf'] }) };
    const { name, output } = pathsOf(asGguf);
    if (await isWrittenSinceBoot(output)) return asGguf;

    const { architectures } = (await readFolderFacts(task.outDir)).config;
    if (!ARCHITECTURES.has(architectures[0] ?? '') || ('recipe' in task && !(await isOwn(task.sourceDir))))
      throw new Failure(
        'not_runnable',
        'Only MLX itself runs an MLX quant of this model, and it is too slow for that off a Mac.',
      );
    await mkdir(outDir, { recursive: true });
    const request: MlxRequest<'decode'> = { action: 'decode', name, quantDir: task.outDir, output };
    const onMessage = (): void => task.onProgress({ fraction: 0, detail: 'decoding the weights' });
    await runChild(task, { name: 'mlx-decode', program: PROGRAM, request, onMessage }, options);
    return asGguf;
  }

  return {
    measure: async (task, evaluation) => gguf.measure(await decoded(task), evaluation),
    measureReplies: async (task, exam) => runExam(await decoded(task), exam, options),
    runSource: (task, probe) => runSource(task, probe, options),
    canRunSource: (task) => isOwn(task.sourceDir),
    reply: async (task, prompt, maxTokens) => gguf.reply(await decoded(task), prompt, maxTokens),
    async load(task) {
      const session = await gguf.load(await decoded(task));
      // llama.cpp's pace on 16-bit weights says nothing of a Mac's.
      return {
        ...session,
        answer: async (...asked) => ({ ...(await session.answer(...asked)), tokensPerSecond: null }),
      };
    },
    chatTemplate,
  };
}
