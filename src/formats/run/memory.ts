// How much memory a variant takes to run, and where its parts go on someone's machine.
import { type Footprint, GIB, contextFor } from '../../model/run-memory.js';
import { formatNamed } from '../index.js';
import { CACHE_BITS, type FormatOptions, type RunPlan, type RunSetup } from './setup.js';

/** The GPU's own context, and what is set aside for it and the working buffers together at the least. */
const DEVICE_BYTES = 0.5 * GIB;
const RUNTIME_BYTES = 0.75 * GIB;
/** For the logits of one token, and the like. */
const SMALL_BUFFER_BYTES = 4 * 2 ** 20;
/** Left free on a card for the desktop and for the error of our estimate. */
const HEADROOM = 0.05;
/** The tokens that are run at once, and the step in which a cache is allocated. */
const [BATCH_TOKENS, CACHE_STEP] = [512, 256];
/** More bits than these are not worth the speed that is lost to the CPU. Experts lose less, as few of them run. */
const SPILL_BITS = { layers: 5, experts: 6.6 };

/** What a runtime allocates beside the weights. */
export function buffersOf(
  footprint: Footprint,
  format: string,
  setup: RunSetup = {},
): { cacheBytes: number; workingBytes: number; widenedBytes: number } {
  const { cacheBytesPerToken, window, stateBytes = 0, layerBytesPerToken = 0, activations = 0 } = footprint;
  const padded = (tokens: number): number => Math.ceil(tokens / CACHE_STEP) * CACHE_STEP;
  const tokens = padded(contextFor(footprint, setup.context));
  const unkept =
    window && formatNamed(format).memory.slides ? Math.max(0, tokens - padded(window.tokens + BATCH_TOKENS)) : 0;
  const share = CACHE_BITS[setup.cache ?? 'f16'] / CACHE_BITS.f16;
  return {
    cacheBytes: share * (tokens * cacheBytesPerToken - unkept * (window?.bytesPerToken ?? 0)) + stateBytes,
    // Each token of a batch has its activations in 32 bits, and a mask over the context in 16.
    workingBytes: BATCH_TOKENS * (4 * activations + 2 * tokens) + SMALL_BUFFER_BYTES,
    // A GPU widens one layer of a quantized cache to 16 bits while it reads a prompt.
    widenedBytes: share < 1 ? tokens * layerBytesPerToken : 0,
  };
}

/** Puts as much on the GPU as the set-up has room for. Gives nothing where the model's config does not say enough. */
export function planRun(
  footprint: Footprint | undefined,
  options: FormatOptions,
  bytes: number,
  setup: RunSetup = {},
): RunPlan | undefined {
  if (!footprint) return undefined;
  const room = roomOn(setup);
  const { cacheBytes, workingBytes, widenedBytes } = buffersOf(footprint, options.format, setup);
  const runtimeBytes = Math.max(RUNTIME_BYTES, DEVICE_BYTES + workingBytes + widenedBytes);
  // A Mac has one memory for both.
  const lookedUpBytes =
    setup.mac === undefined ? Math.min(bytes, formatNamed(options.format).memory.bytesInRam(footprint, options)) : 0;
  const allBytes = bytes - lookedUpBytes + cacheBytes;
  const common = { context: contextFor(footprint, setup.context), cache: setup.cache ?? 'f16' };
  const keeping = (keptBytes: number, split: Partial<RunPlan> = {}): RunPlan => {
    const vramBytes = Math.round(allBytes - keptBytes + runtimeBytes);
    const ramBytes = Math.round(lookedUpBytes + keptBytes);
    return { ...common, ...split, vramBytes, ramBytes, fits: vramBytes <= room.vramBytes && ramBytes <= room.ramBytes };
  };
  if (setup.ram !== undefined && setup.vram === undefined) {
    const ramBytes = Math.round(bytes + cacheBytes + workingBytes);
    return { ...common, gpuLayers: 0, vramBytes: 0, ramBytes, fits: ramBytes <= room.ramBytes };
  }
  const whole = keeping(0);
  if (whole.fits || setup.ram === undefined || !footprint.weights) return whole;

  const { all, layers, inLayers, inExperts, expertLayers } = footprint.weights;
  // Some layers get fewer bits than others, so a part that leaves the GPU may free less than its share.
  const bytesOf = (weights: number): number => (0.95 * bytes * weights) / all;
  const withoutExperts = Array.from({ length: expertLayers }, (_, at) =>
    keeping((bytesOf(inExperts) * (at + 1)) / expertLayers, { cpuExpertLayers: layers - expertLayers + at + 1 }),
  );
  const withoutLayers = Array.from({ length: layers }, (_, at) =>
    keeping(((bytesOf(inLayers) + cacheBytes) * (at + 1)) / layers, { gpuLayers: layers - at }),
  );
  const splits = [...withoutExperts, ...withoutLayers];
  return splits.find(({ fits }) => fits) ?? splits.find(({ vramBytes }) => vramBytes <= room.vramBytes) ?? whole;
}

/** The VRAM that runs a variant of this size wholly on the GPU. */
export function vramToRun(
  footprint: Footprint | undefined,
  options: FormatOptions,
  bytes: number,
  setup: RunSetup = {},
): number | undefined {
  return planRun(footprint, options, bytes, { ...setup, ram: undefined })?.vramBytes;
}

/** The largest variant that suits a machine, as a round number, or 0. It leaves the GPU only for want of bits. */
export function bytesToFit(footprint: Footprint, options: FormatOptions, setup: RunSetup): number {
  function largestOn(machine: RunSetup): number {
    let [low, high] = [0, 2 ** 44];
    while (high - low > 1) {
      const middle = (low + high) / 2;
      if (planRun(footprint, options, middle, machine)?.fits) low = middle;
      else high = middle;
    }
    return low;
  }
  const { all = 0, inExperts = 0 } = footprint.weights ?? {};
  const worthBytes = (all * SPILL_BITS[inExperts > 0 ? 'experts' : 'layers']) / 8;
  const spills = setup.vram !== undefined && setup.ram !== undefined;
  const bytes = spills
    ? Math.max(largestOn({ ...setup, ram: undefined }), Math.min(largestOn(setup), worthBytes))
    : largestOn(setup);
  const step = 10 ** Math.max(0, Math.floor(Math.log10(bytes)) - 2);
  return Math.floor(bytes / step) * step;
}

function roomOn({ vram = Infinity, ram = Infinity, mac }: RunSetup): { vramBytes: number; ramBytes: number } {
  // This is as much as macOS lets the GPU use.
  const gpu = mac === undefined ? vram * (1 - HEADROOM) : mac * (mac >= 36 ? 3 / 4 : 2 / 3);
  // The system and other programs need some RAM too.
  return { vramBytes: gpu * GIB, ramBytes: (ram - Math.min(4, ram / 4)) * GIB };
}
