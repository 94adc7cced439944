import { elementCount } from '../model/safetensors.js';
import type { Place } from '../support/raw-file.js';

/** A tensor of the source: rows of one type, one after another in a file. A mixture's tensor has a matrix for each expert. */
export interface Weight<Type extends string = string> extends Place {
  /** As the model's graph names it. */
  name: string;
  /** The last number is a row's width. */
  shape: number[];
  type: Type;
}

type Shaped = Pick<Weight, 'shape'>;

export function widthOf({ shape }: Shaped): number {
  return shape.at(-1) ?? 1;
}

/** The rows of one matrix. */
export function heightOf({ shape }: Shaped): number {
  return shape.at(-2) ?? 1;
}

export function matricesOf(tensor: Shaped): number {
  return elementCount(tensor) / widthOf(tensor) / heightOf(tensor);
}
