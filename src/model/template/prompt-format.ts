import { execa } from 'execa';
import { z } from 'zod';
import { packagePath } from '../../support/package.js';
import { readChatTemplates } from '../chat-template.js';
import { parseModelJson } from '../json.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';

const TIMEOUT_MS = 20_000;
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
  const config = await readWhole(model, 'tokenizer_config.json', LIMITS.tokenizerBytes);
  const tokens = tokensSchema.parse(config ? parseModelJson(config, 'tokenizer_config.json') : {});
  // Some templates refuse a system prompt.
  for (const messages of [[SYSTEM, USER], [USER]]) {
    const input = JSON.stringify({ template, variables: { ...tokens, messages, add_generation_prompt: true } });
    const args = ['--max-old-space-size=128', packagePath('dist/model/template/child.js')];
    const limits = { timeout: TIMEOUT_MS, maxBuffer: MAX_BYTES, extendEnv: false, stderr: 'ignore' } as const;
    const { failed, timedOut, stdout } = await execa(process.execPath, args, { ...limits, input, reject: false });
    if (!failed && stdout.includes(USER.content)) return stdout;
    if (timedOut) break;
  }
  return undefined;
}
