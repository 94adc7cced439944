import type { ModelConfig } from '../../../model/config.js';
import { Refusal } from '../../../support/errors.js';
import { truncate } from '../../../support/format.js';
import { BEYOND_LLAMA_CPP } from '../convert/architecture.js';
import { namesAny } from './checkout.js';

const UNSUPPORTED = ['unsupported_architecture', 'unsupported_tokenizer', 'unsupported_weights'];

/** Whether our converter refused a model that llama.cpp's converter may support. */
export function isUnsupported(error: unknown): error is Refusal {
  return error instanceof Refusal && UNSUPPORTED.includes(error.code) && error.cause !== BEYOND_LLAMA_CPP;
}

/** Throws unless llama.cpp's converter supports what ours refused. */
export function fallBack(error: unknown, config: ModelConfig, architectures: readonly string[]): void {
  if (!isUnsupported(error)) throw error;
  const [name = 'such a model'] = config.architectures;
  if (namesAny(config, architectures)) return;
  const operatorAdvice =
    architectures.length === 0
      ? "The operator can run quantsmith setup gguf to add llama.cpp's own converter, which covers more."
      : `The llama.cpp in LLAMA_CPP_DIR does not convert ${truncate(name, 80)} either.`;
  throw new Refusal(error.code, error.summary, { cause: error, advice: error.advice, operatorAdvice });
}
