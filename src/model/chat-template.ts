import { z } from 'zod';
import { decodeText } from '../support/text.js';
import { parseModelJson } from './json.js';
import { LIMITS } from './limits.js';
import { type Snapshot, readWhole } from './source.js';

const FILE_NAMES = ['chat_template.jinja', 'tokenizer_config.json', 'chat_template.json'] as const;
type Files = Partial<Record<(typeof FILE_NAMES)[number], Uint8Array>>;

/** Templates by name. A model's only template is named `default`. */
export type ChatTemplates = Partial<Record<string, string>>;

const templateFileSchema = z.object({
  chat_template: z.union([z.string(), z.array(z.object({ name: z.string(), template: z.string() }))]),
});

export async function readChatTemplates(model: Snapshot): Promise<ChatTemplates> {
  const files: Files = {};
  for (const name of FILE_NAMES) files[name] = await readWhole(model, name, LIMITS.tokenizerBytes);
  return chatTemplatesIn(files);
}

/** Uses the first file that holds a template, as `transformers` does. */
export function chatTemplatesIn(files: Files): ChatTemplates {
  for (const name of FILE_NAMES) {
    const bytes = files[name];
    if (!bytes) continue;
    if (name.endsWith('.jinja')) return { default: decodeText(bytes).replace(/\r\n?/g, '\n') };
    const found = templateFileSchema.safeParse(parseModelJson(bytes, name)).data?.chat_template;
    if (!found) continue;
    return typeof found === 'string'
      ? { default: found }
      : Object.fromEntries(found.map((it) => [it.name, it.template]));
  }
  return {};
}

/** Searches the template's text, because it is untrusted code that must not run here. */
export function rendersToolCalls(template: string): boolean {
  return template
    .split(/\{[{%]/)
    .some((tag, index) => index > 0 && /\b(tools|tool_calls)\b/.test(tag.split(/[}%]\}/)[0] ?? ''));
}
