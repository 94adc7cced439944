import type { Format } from './recipe.js';
import type { Log } from '../support/log.js';
import type { Settings } from '../support/settings.js';
import type { Engine } from './engine.js';
import { createExl2Engine } from './exl2/engine.js';
import { createExl3Engine } from './exl3/engine.js';
import { createGgufEngine } from './gguf/engine.js';

export type Engines = Record<Format, Engine>;

export function createEngines(settings: Settings, log: Log): Engines {
  const limits = {
    timeoutMs: settings.QUANTIZE_TIMEOUT_MS,
    stallMs: settings.STALL_TIMEOUT_MS,
    killGraceMs: settings.PROCESS_KILL_GRACE_MS,
  };
  const checkout = settings.LLAMA_CPP_DIR ? { dir: settings.LLAMA_CPP_DIR, python: settings.PYTHON_BIN } : undefined;
  return {
    exl3: createExl3Engine({ dir: settings.EXLLAMAV3_DIR, python: settings.PYTHON_BIN, limits, log }),
    gguf: createGgufEngine({ limits, log, evalTokens: settings.MEASURE_TOKENS, checkout }),
    exl2: createExl2Engine({ dir: settings.EXLLAMAV2_DIR, python: settings.PYTHON_BIN, limits }),
  };
}
