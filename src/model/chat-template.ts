import { z } from 'zod';
import { decodeText } from '../support/text.js';
import { parseModelJson } from './json.js';
import { LIMITS } from './limits.js';
import { type Snapshot, readWhole } from './source.js';

const holderSchema = z.object({
  chat_template: z.union([z.string(), z.array(z.object({ name: z.string(), template: z.string() }))]),
});

/** A model's chat templates by name, found as `transformers` finds them. A lone one is named `default`. */
export async function readChatTemplates(model: Snapshot): Promise<Partial<Record<string, string>>> {
  const jinja = await readWhole(model, 'chat_template.jinja', LIMITS.tokenizerBytes);
  if (jinja) return { default: decodeText(jinja) };
  for (const path of ['tokenizer_config.json', 'chat_template.json']) {
    const bytes = await readWhole(model, path, LIMITS.tokenizerBytes);
    const found = bytes && holderSchema.safeParse(parseModelJson(bytes, path)).data?.chat_template;
    if (!found) continue;
    return typeof found === 'string'
      ? { default: found }
      : Object.fromEntries(found.map((it) => [it.name, it.template]));
  }
  return {};
}

/** Read from the template's text: it is a stranger's code, and is not run here. */
export function rendersToolCalls(template: string): boolean {
  return template
    .split(/\{[{%]/)
    .some((tag, index) => index > 0 && /\b(tools|tool_calls)\b/.test(tag.split(/[}%]\}/)[0] ?? ''));
}
