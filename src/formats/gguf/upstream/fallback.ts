import type { ModelConfig } from '../../../model/config.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import { BEYOND_LLAMA_CPP } from '../convert/architecture.js';

const GAPS = ['unsupported_architecture', 'unsupported_tokenizer', 'unsupported_weights'];

/** Whether our converter refused for a lack of its own, which llama.cpp's may not share. */
export function isGap(error: unknown): error is Refusal {
  return error instanceof Refusal && GAPS.includes(error.code) && error.cause !== BEYOND_LLAMA_CPP;
}

/** Answers our converter's refusal with warnings if llama.cpp's, which knows `architectures`, can take over. */
export function fallBack(error: unknown, config: ModelConfig, architectures: readonly string[]): string[] {
  if (!isGap(error)) throw error;
  const [name = 'such a model'] = config.architectures;
  if (architectures.includes(name)) {
    return ["llama.cpp's own converter handles this model, so sizes are rough estimates and fewer checks apply."];
  }
  const next =
    architectures.length === 0
      ? "With LLAMA_CPP_DIR set to a checkout, llama.cpp's own converter covers more."
      : `The llama.cpp in LLAMA_CPP_DIR does not convert ${truncate(name, 80)} either.`;
  throw new Refusal(error.code, `${error.message} ${next}`, { cause: error });
}
