import { unlessRefused } from '../../support/errors.js';
import { packagePath } from '../../support/package.js';
import { Thread } from '../../support/thread.js';
import { LIMITS } from '../limits.js';
import { type Snapshot, readWhole } from '../source.js';
import type { TokenizerFunctions } from './thread.js';

const FILE_NAMES = ['tokenizer.json', 'tokenizer_config.json', 'added_tokens.json'];

/** Whether two tokenizers whose files differ still have the same tokens, as when one was only saved again. */
export async function isSameVocabulary(one: Snapshot, other: Snapshot): Promise<boolean> {
  const thread = new Thread<TokenizerFunctions>(packagePath('dist/model/tokenizer/thread.js'));
  async function digestOf(snapshot: Snapshot): Promise<string | undefined> {
    const read = FILE_NAMES.map(async (it) => [it, await readWhole(snapshot, it, LIMITS.tokenizerBytes)] as const);
    return thread.run('vocabularyDigest', Object.fromEntries(await Promise.all(read)));
  }
  const first = await digestOf(one).catch(unlessRefused);
  return first !== undefined && first === (await digestOf(other).catch(unlessRefused));
}
