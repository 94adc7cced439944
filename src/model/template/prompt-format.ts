import { z } from 'zod';
import { readChatTemplates } from '../chat-template.js';
import { parseModelJson } from '../json.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';
import { renderApart } from './render-apart.js';

/** A longer one is of no use on a card. */
const MAX_BYTES = 4000;
const [SYSTEM, USER] = [
  { role: 'system', content: '{system_prompt}' },
  { role: 'user', content: '{prompt}' },
];

const tokenSchema = z.union([z.string(), z.object({ content: z.string() }).transform((it) => it.content)]).catch('');
const tokensSchema = z.object({ bos_token: tokenSchema, eos_token: tokenSchema });

/** The start of a conversation as the model's chat template writes it, or nothing if it has none that works. */
export async function promptFormatOf(model: Snapshot): Promise<string | undefined> {
  const template = (await readChatTemplates(model)).default;
  if (!template?.trim()) return undefined;
  const tokens = await namedTokensOf(model);
  // Some templates refuse a system prompt.
  for (const messages of [[SYSTEM, USER], [USER]]) {
    const variables = { ...tokens, messages, add_generation_prompt: true };
    const { texts: [text] = [], timedOut } = await renderApart(template, [variables], {
      maxBytes: MAX_BYTES,
      date: '{date}',
    });
    if (text?.includes(USER.content)) return text;
    if (timedOut) break;
  }
  return undefined;
}

/** The tokens that a chat template may name. */
export async function namedTokensOf(model: Snapshot): Promise<z.infer<typeof tokensSchema>> {
  const config = await readWhole(model, 'tokenizer_config.json', LIMITS.tokenizerBytes);
  return tokensSchema.parse(config ? parseModelJson(config, 'tokenizer_config.json') : {});
}
