import { Refusal } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { isFloatType } from '../floats.js';
import type { Tensor } from '../safetensors.js';
import { type Change, tensorsOf } from './changes.js';

/** `transformers` moves these levels about when it loads a model, so an adapter's names have others than the files. */
const LEVELS = /(?<=^|\.)(model|language_model|vision_model|transformer)\./g;

export function withoutLevels(name: string): string {
  return name.replace(LEVELS, '');
}

/** The shape of a tensor once it is changed. Throws a `Refusal` unless every part of the change fits. */
export function fittedShape(target: Tensor, change: Change, mayGrow: boolean): number[] {
  const odd = [target, ...tensorsOf(change)].find(({ dtype }) => !isFloatType(dtype));
  if (odd) {
    const message = `${truncate(odd.name, 160)} is stored as ${odd.dtype}, which cannot be merged. Both the adapter and its base need 16 or 32 bits.`;
    throw new Refusal('unsupported_adapter', message);
  }
  const expect = (tensor: Tensor | undefined, wanted: number[]): void => {
    if (!tensor || tensor.shape.join() === wanted.join()) return;
    throw misfit(
      `${truncate(tensor.name, 160)} is ${tensor.shape.join(' × ')}, and would have to be ${wanted.join(' × ')}`,
    );
  };
  const { trained, saved, tokens, product } = change;
  const whole = trained ?? saved;
  const shape = target.shape.map((size, axis) => (mayGrow && axis === 0 ? (whole?.shape[0] ?? size) : size));
  expect(whole, shape);

  const [rows = 0, columns = 0] = shape;
  expect(tokens?.rows, [tokens?.ids.length ?? 0, columns]);
  if (tokens?.ids.some((id) => id >= rows)) throw misfit(`it trains a token beyond the ${rows} of ${target.name}`);
  if (!product?.a) expect(product?.b, shape);
  else {
    const [outputs, inputs] = product.isTransposed ? [columns, rows] : [rows, columns];
    const rank = product.a.shape[0] ?? 0;
    expect(target, [target.shape[0] ?? 0, columns]);
    expect(product.a, [rank, inputs]);
    expect(product.b, [outputs, rank]);
    expect(product.magnitudes, [outputs]);
  }
  return shape;
}

export function misfit(why: string): Refusal {
  const next = 'Name the model that it was trained on, with base:owner/name.';
  return new Refusal('adapter_mismatch', `The adapter does not fit its base: ${why}. ${next}`);
}
