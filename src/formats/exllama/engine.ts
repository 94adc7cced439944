import { z } from 'zod';
import { readChatTemplates } from '../../model/chat-template.js';
import { openFolder } from '../../model/folder.js';
import { listGpus } from '../../process/gpus.js';
import { Failure } from '../../support/errors.js';
import { parseJson } from '../../support/text.js';
import type { Engine, Task } from '../engine.js';
import { scoresSchema } from '../measurement.js';
import { textToScore } from '../task.js';
import { checkSameModel } from './foreign.js';
import { type EvalScript, runScript } from './run-script.js';

/** What the operator has set up. `dir` holds the tool's package. */
export type Installation = Pick<EvalScript, 'python' | 'limits'> & { dir: string | undefined };

const saidSchema = z.object({ text: z.string().optional(), speed: z.number().optional() });

/** Finds the installed converter, or returns the reason why there is no usable one. */
type Locate<Found> = () => Promise<Found | string>;

/** The part of an engine that is the same for both versions of ExLlama. */
export function exllamaEngine(
  script: Omit<EvalScript, 'dir'>,
  locate: Locate<{ dir: string; version: string }>,
): Pick<Engine, 'availability' | 'measure' | 'reply' | 'chatTemplate'> {
  const located = async (): Promise<EvalScript> => ({ ...script, dir: (await required(locate)).dir });
  return {
    async availability() {
      const found = await locate();
      if (typeof found === 'string') return { available: false, reason: found };
      if ((await listGpus()).length > 0) return { available: true, version: `${script.tool} ${found.version}` };
      return { available: false, reason: 'This machine has no working NVIDIA GPU.' };
    },
    async measure(task, evaluation) {
      if (task.quantFiles) await checkSameModel(task);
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
    async reply(task, prompt, maxTokens, { earlier = [], onText, onSpeed } = {}) {
      const [template, split] = [(await chatTemplate(task)) || null, task.devices.length > 1];
      const conversation = { prompt, earlier, template, streams: onText !== undefined };
      const request = { variant_dir: task.outDir, ...conversation, max_tokens: maxTokens, split };
      return runScript(task, await located(), { action: 'reply', ...request }, z.string(), (line) => {
        const { text, speed } = (line.startsWith('said ') && parseJson(saidSchema, line.slice('said '.length))) || {};
        if (text !== undefined) onText?.(text);
        if (speed !== undefined) onSpeed?.(speed);
      });
    },
    chatTemplate,
  };
}

export async function required<Found extends object>(locate: Locate<Found>): Promise<Found> {
  const found = await locate();
  if (typeof found !== 'string') return found;
  throw new Failure('engine_broken', `${found} The operator can run quantsmith doctor.`, { next: 'pause' });
}

async function chatTemplate(task: Task): Promise<string | undefined> {
  return (await readChatTemplates(await openFolder(task.outDir))).default;
}
