import { parseReference } from '../../model/reference.js';
import type { Watch } from '../../store/watches.js';
import { Refusal } from '../../support/errors.js';

export interface NamedWatch {
  owner?: string;
  url?: string;
}

/** What an admin means to watch, if they named anything. */
export function watchTargetOf({ owner, url }: NamedWatch, endpoint: string): Pick<Watch, 'kind' | 'id'> | undefined {
  if (owner !== undefined && url !== undefined)
    throw new Refusal('invalid_option', 'A watch is for an owner or for one model. Leave one of them out.');
  if (owner !== undefined) return { kind: 'owner', id: ownerIn(owner, endpoint) };
  if (url === undefined) return undefined;
  const { id, revision = 'main' } = parseReference(url, endpoint);
  if (revision === 'main') return { kind: 'model', id };
  throw new Refusal(
    'invalid_model',
    "A watch follows a model's latest commit. Give the link without a commit or a branch.",
  );
}

/** Takes an account's name or the link to its page. */
export function ownerIn(text: string, endpoint: string): string {
  const { id } = parseReference(`${text.trim().replace(/^@|\/+$/g, '')}/model`, endpoint);
  return id.slice(0, id.indexOf('/'));
}
