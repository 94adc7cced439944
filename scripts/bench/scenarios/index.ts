import { web } from './web.js';
import type { Scenario } from '../scenario.js';
import { cached } from './cached.js';
import { calibrateMemory } from './calibrate-memory.js';
import { load } from './load.js';
import { merge } from './merge.js';
import { overlap } from './overlap.js';
import { preflight } from './preflight.js';
import { scenario as downloadCapped } from './download-capped.js';
import { scenario as downloadShards } from './download-shards.js';
import { scenario as upload } from './upload.js';
import { scenario as downloadMemory } from './download-memory.js';
import { scenario as uploadMemory } from './upload-memory.js';
import { scenario as convert } from './convert.js';
import { scenario as mendMemory } from './mend-memory.js';
import { refresh } from './refresh.js';
import { workers } from './workers.js';

export const SCENARIOS: Scenario[] = [
  overlap,
  workers,
  downloadCapped,
  downloadShards,
  upload,
  downloadMemory,
  uploadMemory,
  convert,
  mendMemory,
  merge,
  calibrateMemory,
  refresh,
  cached,
  preflight,
  load,
  web,
];
