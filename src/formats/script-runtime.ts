import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { readChatTemplates } from '../model/chat-template.js';
import { openFolder } from '../model/folder.js';
import { openSession } from './chat/session.js';
import { checkSameModel } from './folder/foreign.js';
import { scoresSchema } from './measurement.js';
import { answersSchema } from './replies/exchange.js';
import { type EvalScript, commandOf, runScript } from './run-script.js';
import { type RunTask, type Runtime, textToScore } from './runtime.js';
import { sourceOutputsSchema } from './source-check/result.js';

/** The runtime of an engine whose models run in one of our Python scripts. */
export function scriptRuntime(located: () => Promise<EvalScript>): Runtime {
  return {
    async measure(task, evaluation) {
      if ('quantFiles' in task) await checkSameModel(task);
      const { maxTokens, inChat = false, withLongWindow = false } = evaluation;
      const template = inChat ? (await readChatTemplates(await openFolder(task.sourceDir))).default : undefined;
      const text = await textToScore(evaluation);
      const request = {
        source_dir: task.sourceDir,
        variant_dir: task.outDir,
        evaluation: { text, max_tokens: maxTokens, template: template ?? null, with_long_window: withLongWindow },
      };
      return runScript(task, await located(), { action: 'measure', ...request }, scoresSchema);
    },
    async measureReplies(task, { prompts, scoredTokens, known }) {
      const folders = { source_dir: task.sourceDir, variant_dir: task.outDir, split: task.devices.length > 1 };
      const asked = prompts.map(({ text, maxTokens, isOwn }) => ({ text, max_tokens: maxTokens, is_own: isOwn }));
      const request = { action: 'replies', ...folders, prompts: asked, scored_tokens: scoredTokens, known } as const;
      return runScript(task, await located(), request, answersSchema);
    },
    async runSource(task, { inputs: [ids], positions }) {
      const request = { action: 'predict', source_dir: task.sourceDir, ids, positions } as const;
      return runScript(task, await located(), request, sourceOutputsSchema);
    },
    async reply(task, prompt, maxTokens) {
      const request = { action: 'reply', ...(await speakerOf(task)), prompt, max_tokens: maxTokens } as const;
      return runScript(task, await located(), request, z.string());
    },
    async load(task) {
      const [script, requestPath] = [await located(), join(task.workDir, 'chat.request.json')];
      await writeFile(requestPath, JSON.stringify({ action: 'converse', ...(await speakerOf(task)) }));
      return openSession(
        commandOf(script, task, requestPath, join(task.workDir, 'chat.answer.json')),
        task,
        script.limits,
      );
    },
    chatTemplate,
  };
}

export async function chatTemplate(task: RunTask): Promise<string | undefined> {
  return (await readChatTemplates(await openFolder(task.outDir))).default;
}

async function speakerOf(task: RunTask): Promise<{ variant_dir: string; template: string | null; split: boolean }> {
  return { variant_dir: task.outDir, template: (await chatTemplate(task)) || null, split: task.devices.length > 1 };
}
