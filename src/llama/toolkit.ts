import { type Algebra, bindAlgebra } from './algebra.js';
import { bindCpu } from './cpu.js';
import { typesInLog } from './dry-run.js';
import type { Gpu } from './gpu.js';
import { bindInference } from './inference.js';
import type { Llama } from './library.js';
import { watchLog } from './log.js';
import type { OpenModel } from './model.js';
import { type Quantization, type Quantize, bindQuantizer } from './quantizer.js';

/** The parts of llama.cpp that calibrated quants are made with. */
export interface Toolkit {
  openModel: OpenModel;
  quantize: Quantize;
  /** The type that quantizing would give each tensor that it changes. */
  plannedTypes: (quantization: Omit<Quantization, 'output'>) => Promise<Map<string, string | undefined>>;
  algebra: Algebra;
}

/** Once in a process. */
export function bindToolkit(llama: Llama, gpu?: Gpu): Toolkit {
  const [cpu, quantize] = [bindCpu(llama), bindQuantizer(llama)];
  return {
    openModel: bindInference(llama, gpu, cpu),
    quantize,
    async plannedTypes(quantization) {
      const dryRun = { ...quantization, output: `${quantization.input}.unused`, dryRun: true };
      return typesInLog(await watchLog(llama).during(() => quantize(dryRun)));
    },
    algebra: bindAlgebra(llama, cpu),
  };
}
