import { chatTemplatesIn } from '../../../model/chat-template.js';
import type { Metadata } from '../convert/header.js';
import type { TokenizerFiles } from './files.js';

export const TEMPLATE_KEY = 'tokenizer.chat_template';

export function chatTemplateMetadata(files: TokenizerFiles): Metadata {
  const found = Object.entries(chatTemplatesIn(files));
  const named = new Map(found.map(([name, template]) => [name.replace(/[^A-Za-z0-9]/g, '_'), template]));
  const others = [...named.keys()].filter((name) => name !== 'default' && name !== '');
  return {
    [TEMPLATE_KEY]: named.get('default') || undefined,
    [`${TEMPLATE_KEY}s`]: others.length > 0 ? others : undefined,
    ...Object.fromEntries(others.map((name) => [`${TEMPLATE_KEY}.${name}`, named.get(name)])),
  };
}
