import { type Algebra, bindAlgebra } from './algebra.js';
import { bindCpu } from './cpu.js';
import type { Gpu } from './gpu.js';
import { type OpenModel, bindInference } from './inference.js';
import type { Llama } from './library.js';
import { type Quantize, bindQuantizer } from './quantizer.js';

/** The parts of llama.cpp that calibrated quants are made with. */
export interface Toolkit {
  openModel: OpenModel;
  quantize: Quantize;
  algebra: Algebra;
}

/** Once in a process. */
export function bindToolkit(llama: Llama, gpu?: Gpu): Toolkit {
  const cpu = bindCpu(llama);
  return {
    openModel: bindInference(llama, gpu, cpu),
    quantize: bindQuantizer(llama),
    algebra: bindAlgebra(llama, cpu),
  };
}
