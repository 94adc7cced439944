import { unlessRefused } from '../../support/errors.js';
import { packagePath } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';
import type { TokenizerFunctions } from './thread.js';

const FILE_NAMES = ['tokenizer.json', 'tokenizer_config.json', 'added_tokens.json'];
const thread = new Thread<TokenizerFunctions>(packagePath('dist/model/tokenizer/thread.js'));

/** Whether two tokenizers whose files differ still have the same tokens, as when one was only saved again. */
export async function isSameVocabulary(one: Snapshot, other: Snapshot): Promise<boolean> {
  const digestOf = async (snapshot: Snapshot): Promise<string | undefined> =>
    thread.run('vocabularyDigest', await filesOf(snapshot));
  const first = await digestOf(one).catch(unlessRefused);
  return first !== undefined && first === (await digestOf(other).catch(unlessRefused));
}

/** No text has a token with this id or a higher one. */
export async function tokenCountOf(snapshot: Snapshot): Promise<number> {
  return thread.run('tokenCount', await filesOf(snapshot));
}

async function filesOf(snapshot: Snapshot): Promise<Record<string, Buffer | undefined>> {
  const read = FILE_NAMES.map(async (it) => [it, await readWhole(snapshot, it, LIMITS.tokenizerBytes)] as const);
  return Object.fromEntries(await Promise.all(read));
}
