import { basename, dirname } from 'node:path';
import koffi from 'koffi';
import { Failure } from '../support/errors.js';
import { exists } from '../support/files.js';
import type { Api, Struct } from './api.js';
import { multipliesOn } from './device-check.js';
import { LONG_WINDOW_TOKENS, WINDOW_TOKENS } from './ggml.js';
import type { Llama } from './library.js';
import { bundledRelease, installedRelease } from './release.js';

export interface Gpu {
  /** As their drivers name them. */
  devices: string[];
  /** Runs one small product on each device, and throws if it is wrong. A build without code for the card aborts. */
  tryOut(): void;
}

/** Returns a model's parameters with as many layers on the GPUs as fit. They are valid until the next call. */
export type Offload = (path: string, parameters: Struct) => Struct;

/** This is `common_fit_params`, which is behind `--fit` in llama.cpp's own tools. */
const FIT =
  'int _Z17common_fit_paramsPKcP18llama_model_paramsP20llama_context_paramsPfP32llama_model_tensor_buft_overridePmjPK22common_fit_extra_model14ggml_log_level(const char *, _Inout_ model_params *, context_params *, void *, void *, void *, uint32_t, void *, int)';
const FITTED = 0;
const LOG_ERROR = 4;
/** What llama.cpp's tools leave free on each device. */
const MARGIN_BYTES = 2n ** 30n;
/** A pattern and a kind of memory. */
const OVERRIDE_WORDS = 2;

/** Adds a GPU backend to the loaded libraries, and throws unless it finds a device. */
export async function loadGpu(llama: Llama, library: string): Promise<Gpu> {
  const cannot = (why: string): Failure => new Failure('gpu_unavailable', `${basename(library)} ${why}.`);
  if (!(await exists(library))) throw cannot('is missing');
  const release = await installedRelease(dirname(library));
  // Another release's backend may load, and then read our tensors wrongly.
  if (release !== undefined && release !== bundledRelease()) throw cannot('is from another release of llama.cpp');
  const backend = llama.bind('void *ggml_backend_load(const char *)')(library);
  if (!backend) throw cannot('cannot be loaded, or its driver does not start');
  const deviceAt = llama.bind('void *ggml_backend_reg_dev_get(void *, size_t)');
  const describe = llama.bind('const char *ggml_backend_dev_description(void *)');
  const length = Number(llama.bind('size_t ggml_backend_reg_dev_count(void *)')(backend));
  if (length === 0) throw cannot('finds no device');
  const handles = Array.from({ length }, (_, at) => deviceAt(backend, at));
  return {
    devices: handles.map((device) => String(describe(device))),
    tryOut() {
      if (!handles.every((device) => multipliesOn(llama, device)))
        throw cannot('finds a device, but cannot compute on it');
    },
  };
}

export function bindOffload(llama: Llama, api: Api): Offload {
  const fit = llama.bindCommon(FIT);
  const count = (name: string): number => Number(llama.bind(`size_t ${name}()`)());
  const split = new Float32Array(count('llama_max_devices'));
  const margins = new BigUint64Array(split.length).fill(MARGIN_BYTES);
  const overrides = new BigUint64Array(OVERRIDE_WORDS * (count('llama_max_tensor_buft_overrides') + 1));
  // A tied head would have a second copy on the GPU, which calibration could not swap for another type.
  const head = Buffer.from('^(token_embd|output)\\.weight$\0');
  const hostMemory = llama.bind('void *ggml_backend_cpu_buffer_type()')() as bigint;
  const context = { ...api.contextDefaults(), n_ctx: LONG_WINDOW_TOKENS, n_batch: WINDOW_TOKENS };

  return (path, parameters) => {
    const fitted = { ...parameters };
    split.fill(0);
    overrides.fill(0n).set([koffi.address(head), hostMemory]);
    const status = fit(path, fitted, context, split, overrides.subarray(OVERRIDE_WORDS), margins, 0, null, LOG_ERROR);
    if (status !== FITTED) throw new Failure('gpu_unavailable', 'llama.cpp found no way to fit the model on the GPU.');
    const layers = fitted.n_gpu_layers === -1 ? 'all' : String(fitted.n_gpu_layers);
    console.error(`Layers of ${basename(path)} on the GPU: ${layers}`);
    return { ...fitted, tensor_buft_overrides: overrides };
  };
}
