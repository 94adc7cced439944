import { positiveInteger } from '../config.js';
import { type Mend, textConfigOf } from './mend.js';

const COUNTS = ['mtp_num_hidden_layers', 'num_nextn_predict_layers'];

/** `transformers` has no multi-token prediction layers, so saving a fine-tune drops them and keeps their count. */
export const missingMtp: Mend = {
  code: 'missing_mtp',
  apply(draft) {
    const text = textConfigOf(draft);
    const isMtp = (name: string): boolean => isMtpTensor(name, positiveInteger(text.num_hidden_layers));
    const declared = [draft.config, text].flatMap((level) =>
      COUNTS.filter((key) => positiveInteger(level[key])).map((key) => ({ level, key })),
    );
    if (!declared[0] || draft.tensors.some(({ name }) => isMtp(name))) return undefined;
    for (const { level, key } of declared) level[key] = 0;
    return `The weights lack the multi-token prediction layers that config.json declared, so ${declared[0].key} was set to 0.`;
  },
};

/** Some families number these layers on from the last ordinary one. */
export function isMtpTensor(name: string, layers = Infinity): boolean {
  return (
    /(^|\.)(mtp|nextn)/.test(name) || Number(/^model\.(?:language_model\.)?layers\.(\d+)\./.exec(name)?.[1]) >= layers
  );
}
