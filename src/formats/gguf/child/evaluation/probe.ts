import type { Model } from '../../../../llama/model.js';
import type { SourceOutputs, SourceProbe } from '../../../source-check/result.js';

/** Does in llama.cpp what scripts/python/reference.py has done in `transformers`. */
export function runProbe(model: Model, { texts, inputs, positions }: SourceProbe): SourceOutputs {
  const tokens = texts.map((parts) => model.encodeInput(parts));
  if (!positions) return { tokens, rows: Array.from(model.embed(inputs), (it) => [...it]) };
  const rows = [];
  let at = positions[0]?.at ?? 0;
  for (const logits of model.predict(inputs[0] ?? [], at)) {
    const wanted = positions.find((it) => it.at === at)?.tokens;
    if (wanted) rows.push(wanted.map((id) => logits[id] ?? NaN));
    at++;
  }
  return { tokens, rows };
}
