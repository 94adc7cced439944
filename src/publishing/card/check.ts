import { FORMATS } from '../../formats/index.js';
import { recipesFor } from '../../formats/request.js';
import type { Source } from '../../model/source.js';
import type { Check } from '../../support/check.js';
import { messageOf } from '../../support/errors.js';
import { familyOf } from './family.js';
import { fillTemplate } from './template.js';
import { cardVariables } from './variables.js';

const NAME = 'CARD_TEMPLATE';

/** Tries the operator's template, if there is one, on a card of each format. */
export async function checkTemplate(path: string | undefined): Promise<Check[]> {
  if (path === undefined) return [];
  const source: Source = { id: 'a/b', revision: '0', private: false, parameters: 1, files: [], inherited: {} };
  const facts = { home: 'b', link: 'b', files: [], bytes: 1, bitsPerWeight: 4, warnings: [] };
  const versions = { engine: '0', quantsmith: '0', createdAt: new Date().toISOString() };
  const place = { home: 'b', repo: 'c/b', endpoint: 'https://huggingface.co', hasChart: true };
  try {
    for (const { name: format, bitrates } of FORMATS) {
      const family = familyOf(
        recipesFor({ bpw: bitrates.usual, format }).map((recipe) => ({ recipe, ...facts, ...versions })),
      );
      await fillTemplate(path, cardVariables({ source, family, ...place }));
    }
    return [{ name: NAME, status: 'ok', detail: path }];
  } catch (error) {
    const fix = 'Fix it as docs/publishing.md explains, or unset it. Until then, cards use the built-in template.';
    return [{ name: NAME, status: 'fail', detail: `${path} does not work (${messageOf(error)}).`, fix }];
  }
}
