import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { readChatTemplates, rendersToolCalls } from '../../model/chat-template.js';
import type { Snapshot } from '../../model/source.js';
import { namedTokensOf } from '../../model/template/prompt-format.js';
import { renderApart } from '../../model/template/render-apart.js';
import { packagePath } from '../../support/package.js';
import type { Exam } from './exchange.js';

const fileSchema = z.object({
  /** Those that ask for a short answer are also answered by the variant. */
  prompts: z.array(z.object({ kind: z.string(), text: z.string(), isShort: z.boolean().default(false) })),
  /** Each has one argument. */
  tools: z.array(z.object({ name: z.string(), description: z.string(), argument: z.string(), request: z.string() })),
});

export type Prompt = Exam['prompts'][number] & { tool?: { name: string; argument: string } };

export const SCORED_TOKENS = 48;
/** Several times what the answer needs. */
const MAX_TOKENS = { short: 112, call: 64 };
/** With today's date in the system prompt, the replies would change from one day to the next. */
const RENDERING = { maxBytes: 2 ** 18, date: '01 Jan 2026' };

/** Our prompts in the model's chat template. There are none if it has no template that works. */
export async function promptsFor(model: Snapshot): Promise<Prompt[]> {
  const { prompts, tools } = fileSchema.parse(JSON.parse(await readFile(packagePath('assets/prompts.json'), 'utf8')));
  const [templates, tokens] = await Promise.all([readChatTemplates(model), namedTokensOf(model)]);
  async function render(template: string | undefined, requests: string[], more: object = {}): Promise<string[]> {
    // Thinking would use up all of a short reply.
    const common = { ...tokens, ...more, add_generation_prompt: true, enable_thinking: false };
    const variableSets = requests.map((content) => ({ ...common, messages: [{ role: 'user', content }] }));
    return template?.trim() ? ((await renderApart(template, variableSets, RENDERING)).texts ?? []) : [];
  }
  const forTools = [templates.tool_use, templates.default].find((it) => it !== undefined && rendersToolCalls(it));
  const [chats, calls] = await Promise.all([
    render(
      templates.default,
      prompts.map(({ text }) => text),
    ),
    render(
      forTools,
      tools.map(({ request }) => request),
      { tools: tools.map(definitionOf) },
    ),
  ]);
  if (chats.length === 0) return [];
  return [
    ...chats.map((text, at) => {
      const isOwn = prompts[at]?.isShort ?? false;
      return { text, isOwn, maxTokens: isOwn ? MAX_TOKENS.short : SCORED_TOKENS };
    }),
    // Some templates write earlier calls, but never offer the tools.
    ...calls.flatMap((text, at) => {
      const tool = tools[at];
      return tool && text.includes(tool.name) ? { text, isOwn: true, maxTokens: MAX_TOKENS.call, tool } : [];
    }),
  ];
}

function definitionOf({ name, description, argument }: z.infer<typeof fileSchema>['tools'][number]): object {
  const parameters = {
    type: 'object',
    properties: { [argument]: { type: 'string', description: `The ${argument}.` } },
    required: [argument],
  };
  return { type: 'function', function: { name, description, parameters } };
}
