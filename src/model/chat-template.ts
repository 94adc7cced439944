import { z } from 'zod';
import { decodeText } from '../support/text.js';
import { templateNameOf } from './files.js';
import { parseModelJson, parseOrRefuse } from './json.js';
import { LIMITS } from './limits.js';
import { type Snapshot, readWhole } from './source.js';

const FILE_NAMES = ['chat_template.jinja', 'tokenizer_config.json', 'chat_template.json'] as const;
type Files = Partial<Record<string, Uint8Array>>;

/** Templates by name. A model's only template is named `default`. */
export type ChatTemplates = Partial<Record<string, string>>;

const templateFileSchema = z.object({
  chat_template: z
    .union([
      z.string().transform((text) => (text === '' ? undefined : { default: text })),
      z
        .array(z.object({ name: z.string(), template: z.string() }))
        .transform((list) => Object.fromEntries(list.map((it) => [it.name, it.template]))),
      z.record(z.string(), z.string()),
    ])
    .nullish(),
});

export async function readChatTemplates(model: Snapshot): Promise<ChatTemplates> {
  const files: Files = {};
  for (const path of templateFilesOf(model)) files[path] = await readWhole(model, path, LIMITS.tokenizerBytes);
  return chatTemplatesIn(files);
}

export function templateFilesOf({ files }: Snapshot): string[] {
  return [...FILE_NAMES, ...files.map(({ path }) => path).filter(templateNameOf)];
}

/** As in `transformers`, templates in files of their own win over those in a JSON file. */
export function chatTemplatesIn(files: Files): ChatTemplates {
  const named = Object.entries(files).flatMap(([path, bytes]) => {
    const name = path === 'chat_template.jinja' ? 'default' : templateNameOf(path);
    return name === undefined || !bytes ? [] : [[name, decodeText(bytes).replace(/\r\n?/g, '\n')] as const];
  });
  const own = Object.fromEntries(named.sort(([a], [b]) => (a < b ? -1 : 1)));
  if ('default' in own) return own;
  for (const name of FILE_NAMES.slice(1)) {
    const bytes = files[name];
    const found =
      bytes && parseOrRefuse(templateFileSchema, parseModelJson(bytes, name), name, 'invalid_config').chat_template;
    if (found) return { ...found, ...own };
  }
  return own;
}

/** Searches the template's text, because it is untrusted code that must not run here. */
export function rendersToolCalls(template: string): boolean {
  return template
    .split(/\{[{%]/)
    .some((tag, index) => index > 0 && /\b(tools|tool_calls)\b/.test(tag.split(/[}%]\}/)[0] ?? ''));
}
