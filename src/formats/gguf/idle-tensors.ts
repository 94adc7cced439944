// Some tensors take no part in predicting the next token, such as the layers that draft the ones after it. Neither
// calibration nor a measurement runs them, so nothing would show that too few bits had ruined them.
import { type TensorType, bitsPerWeightOf } from '../../llama/ggml.js';
import type { Quantization } from '../../llama/quantizer.js';
import type { Toolkit } from '../../llama/toolkit.js';
import { tensorTypeSchema } from './calibration-results.js';
import type { Header } from './header-reader.js';
import { type TypedTensor, fitted } from './stock-mix.js';

const LEAST_TYPE = 'Q4_K';
const LEAST_BITS = 4;

/** The matrices of the multi-token prediction layers, which are numbered last, and any that calibration did not reach. */
export function idleTensorsOf({ values, tensors }: Header, calibrated?: ReadonlyMap<string, unknown>): TypedTensor[] {
  const setting = (key: string): number =>
    Number(values.get(`${String(values.get('general.architecture'))}.${key}`) ?? 0);
  const layers = setting('block_count') - setting('nextn_predict_layers');
  return tensors.filter(({ name, shape }) => {
    const layer = /^blk\.(\d+)\./.exec(name)?.[1];
    return layer !== undefined && shape.length > 1 && (Number(layer) >= layers || calibrated?.has(name) === false);
  });
}

/** The type that an idle tensor gets in place of the planned one. */
export function withEnoughBits(shape: number[], planned: TensorType): TensorType {
  return bitsPerWeightOf(planned) < LEAST_BITS ? fitted(LEAST_TYPE, shape) : planned;
}

/** Makes llama.cpp's stock mix, but with enough bits for these tensors. */
export async function quantizeSparing(
  idle: TypedTensor[],
  quantization: Quantization,
  toolkit: Toolkit,
): Promise<void> {
  const planned = idle.length > 0 ? await toolkit.plannedTypes(quantization) : undefined;
  const raised = idle.flatMap(({ name, shape, type: stored }) => {
    const type = tensorTypeSchema.parse(planned?.get(name) ?? stored);
    return withEnoughBits(shape, type) === type ? [] : [[name, withEnoughBits(shape, type)] as const];
  });
  await toolkit.quantize({ ...quantization, types: new Map(raised) });
}
