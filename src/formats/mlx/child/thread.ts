import { bindAlgebra } from '../../../llama/algebra.js';
import { bindCpu } from '../../../llama/cpu.js';
import { loadLlama } from '../../../llama/library.js';
import { tasksWith } from '../../../quantization/workers.js';
import { serve } from '../../../support/thread.js';
import { mlxCodecs } from './codec.js';

// The child process has one of these threads for each core, which round weights.
const llama = loadLlama();
const algebra = bindAlgebra(llama, bindCpu(llama, 1));
serve(tasksWith(algebra, mlxCodecs(algebra)));
