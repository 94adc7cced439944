import type { ModelConfig } from '../../model/config.js';
import { sum } from '../../support/format.js';
import type { Progress } from '../../support/progress.js';
import { ErrorLines } from '../exllama/error-lines.js';
import { describeModule, partOf } from '../folder/parts.js';
import type { Task } from '../task.js';

/** The modules' share of the bar. The rest is prediction layers and writing the files. */
const MODULES_SHARE = 0.95;
const LAYERS_AVERAGED = 8;

const MODULE_BEGINS = /^ -- Loading unquantized module: (\S+)/;
/** A single tensor's line begins alike, but always has `g_sc:`. */
const MODULE_ENDS = /^ -- Quantized: (\S+) (?!.*g_sc:).*\[(\d+(?:\.\d+)?) s\]/;

/** This line is the only sign that a tensor's calibration data was empty or all zeros. */
const FELL_BACK = /^ -- Quantized: .* rmse +: (?!\(zero\))/;
const UNCALIBRATED = 'Some tensors had to be quantized without calibration';

/** Lines that mean a quietly worse model. They can come by the thousand, so each kind is reported once. */
const WARNINGS: Record<string, readonly [RegExp, string]> = {
  overflow: [/^ !! Warning: .* inf values and/, 'Calibration met infinite or NaN activations'],
  rows: [/^ !! Non-finite .* calibration row/, 'Calibration rows were dropped for being infinite or NaN'],
  uncalibrated: [/^ !! Non-finite Hessian/, UNCALIBRATED],
  damped: [/^ !! Cholesky decomp\. failed/, 'Some tensors could be quantized only with weakened calibration'],
  error: [/^ -- Quantized: .* (proxy_err|rmse +): \(big\)/, 'Some tensors have a very large quantization error'],
  duplicates: [/^ !! Replaced \d+ tensors/, 'The source holds some tensors twice, and only one copy was used'],
};

export class ConvertLog extends ErrorLines {
  /** Holds one warning of each kind. */
  readonly warnings: Record<string, string>;
  /** Such as ` at layer 7/32`, or empty outside the modules. */
  where = '';
  /** Whether the converter is cutting its text into calibration rows. */
  readingCorpus = false;
  finished = false;
  private calibrated = false;
  private modulesDone: number;
  private layerSeconds: number[] = [];

  constructor(
    private readonly config: ModelConfig,
    inherited: { modulesDone: number; warnings: Record<string, string> },
    private readonly listener?: Pick<Task, 'onProgress' | 'onWarning'>,
  ) {
    super();
    this.modulesDone = inherited.modulesDone;
    this.warnings = { ...inherited.warnings };
  }

  override read(line: string): void {
    super.read(line);
    this.readWarning(line);
    if (line.startsWith(' -- ')) this.readingCorpus = line === ' -- Preparing input state';

    const [, beginning] = MODULE_BEGINS.exec(line) ?? [];
    const [, ended, seconds] = MODULE_ENDS.exec(line) ?? [];
    if (beginning !== undefined) {
      const module = describeModule(beginning, this.config);
      this.where = ` at ${partOf(beginning, this.config) === 'layer' ? '' : 'the '}${module}`;
      this.calibrated = false;
      this.report(module);
    } else if (line.startsWith(' -- Captured: ')) {
      this.calibrated = true;
    } else if (ended !== undefined) {
      this.modulesDone++;
      if (partOf(ended, this.config) !== 'layer') return;
      this.layerSeconds = [...this.layerSeconds, Number(seconds)].slice(-LAYERS_AVERAGED);
    } else if (/^ -- (Creating new|Resuming existing) job/.test(line)) {
      this.report('preparing calibration');
    } else if (/^ -- (Writing into|Creating directory) /.test(line)) {
      this.where = '';
      this.listener?.onProgress({ fraction: 0.98, detail: 'writing files' });
    } else if (line === ' -- All done') {
      this.finished = true;
      this.listener?.onProgress({ fraction: 1 });
    }
  }

  private readWarning(line: string): void {
    for (const [kind, [pattern, text]] of Object.entries(WARNINGS)) {
      if (pattern.test(line)) this.warn(kind, text);
    }
    // Prediction layers and draft models are never calibrated, so they need no warning.
    if (this.calibrated && FELL_BACK.test(line)) this.warn('uncalibrated', UNCALIBRATED);
  }

  private warn(kind: string, text: string): void {
    if (kind in this.warnings) return;
    const warning = `${text}${this.where && `, first${this.where}`}.`;
    this.warnings[kind] = warning;
    this.listener?.onWarning(warning);
  }

  private report(detail: string): void {
    // The module count is never printed. Most models have an embedding, a norm and a head besides their layers.
    const modules = Math.max((this.config.layers ?? 0) + 3, this.modulesDone + 1);
    const progress: Progress = { fraction: (MODULES_SHARE * this.modulesDone) / modules, detail };
    if (this.layerSeconds.length > 0) {
      // The converter's own estimate is the same sum, but rounded to minutes and withheld for three layers.
      const layerMs = (1000 * sum(this.layerSeconds)) / this.layerSeconds.length;
      progress.speed = `${(layerMs / 1000).toFixed(layerMs < 10_000 ? 1 : 0)} s/layer`;
      progress.remainingMs = Math.round(layerMs * (modules - this.modulesDone));
    }
    this.listener?.onProgress(progress);
  }
}
