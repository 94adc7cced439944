import { z } from 'zod';
import { openFolder } from '../../model/folder.js';
import { parseModelJson } from '../../model/json.js';
import { LIMITS } from '../../model/limits.js';
import { readWhole } from '../../model/source.js';
import { decodeText } from '../../support/text.js';
import type { Task } from '../engine.js';

const namedTemplates = z
  .array(z.object({ name: z.string(), template: z.string() }))
  .transform((all) => all.find(({ name }) => name === 'default')?.template);
const holderSchema = z.object({ chat_template: z.union([z.string(), namedTemplates]) });

/** As in `transformers`, `chat_template.jinja` wins over a template left in a JSON file. */
export async function chatTemplate({ outDir }: Pick<Task, 'outDir'>): Promise<string | undefined> {
  const folder = await openFolder(outDir);
  for (const name of ['chat_template.jinja', 'tokenizer_config.json', 'chat_template.json']) {
    const bytes = await readWhole(folder, name, LIMITS.tokenizerBytes);
    if (!bytes) continue;
    const template = name.endsWith('.jinja')
      ? decodeText(bytes)
      : holderSchema.safeParse(parseModelJson(bytes, name)).data?.chat_template;
    if (template) return template;
  }
  return undefined;
}
