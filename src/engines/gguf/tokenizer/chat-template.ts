import { decodeText } from '../../../support/text.js';
import type { Metadata } from '../convert/header.js';
import { chatTemplateSchema, parseFile, type TokenizerConfig, type TokenizerFiles } from './files.js';

export const TEMPLATE_KEY = 'tokenizer.chat_template';

/** As in `transformers`, `chat_template.jinja` wins over a template left in `tokenizer_config.json`. */
export function chatTemplateMetadata(files: TokenizerFiles, config: TokenizerConfig): Metadata {
  const jinja = files['chat_template.jinja'];
  const found = jinja
    ? decodeText(jinja).replace(/\r\n?/g, '\n')
    : (config.chat_template ?? parseFile(files, 'chat_template.json', chatTemplateSchema)?.chat_template);
  if (!found) return {};
  if (typeof found === 'string') return { [TEMPLATE_KEY]: found };

  const named = new Map(found.map(({ name, template }) => [name.replace(/[^A-Za-z0-9]/g, '_'), template]));
  const others = [...named.keys()].filter((name) => name !== 'default' && name !== '');
  return {
    [TEMPLATE_KEY]: named.get('default'),
    [`${TEMPLATE_KEY}s`]: others.length > 0 ? others : undefined,
    ...Object.fromEntries(others.map((name) => [`${TEMPLATE_KEY}.${name}`, named.get(name)])),
  };
}
