import { expect, test } from 'vitest';
import { WORDING } from '../../../src/formats/exl3/command.js';
import { explainFailure } from '../../../src/formats/exllama/failures.js';
import { ConvertLog } from '../../../src/formats/exl3/convert-log.js';

function read(lines, modulesDone = 0) {
  const progress = [];
  const warnings = [];
  const listener = { onProgress: (it) => progress.push(it), onWarning: (it) => warnings.push(it) };
  const convertLog = new ConvertLog({ layers: 32 }, { modulesDone, warnings: {} }, listener);
  for (const line of lines) convertLog.read(line);
  return { convertLog, progress, warnings };
}
const begins = (key) => ` -- Loading unquantized module: ${key}`;
const ends = (key) =>
  ` -- Quantized: ${key}    bpw:  4.01  rfn: 0.004100  cos: 0.000010  sqnr: 47.1  [61.20 s]  rss: 9.12 GB`;

test('modules count towards progress, and single tensors and slices do not', () => {
  const key = 'model.language_model.layers.5';
  const tensor = ` -- Quantized: ${key}.mlp.up_proj  bpw:  4.00  proxy_err: 0.001658  o.  g_sc: 0.939732  [3.07 s]`;
  const lines = [
    `${begins(key)} (slice 1/2)`,
    tensor,
    `${begins(key)} (slice 2/2)`,
    ends(key),
    begins('model.layers.6'),
  ];
  expect(read(lines, 6).progress.at(-1)).toEqual({
    fraction: expect.closeTo(0.19),
    detail: 'layer 7/32',
    speed: '61 s/layer',
    remainingMs: 28 * 61_200,
  });
});

test('progress neither falls nor overflows when there are more modules than expected', () => {
  const keys = ['lm_head', 'mtp', 'mtp.layers.0', 'mtp.norm'];
  const { progress } = read([...keys.flatMap((key) => [begins(key), ends(key)]), ' -- Writing into /out'], 34);
  const fractions = progress.map((it) => it.fraction);
  expect(fractions).toEqual(fractions.toSorted());
  expect(fractions.at(-1)).toBeLessThan(1);
  expect(progress[2].detail).toBe('prediction layers');
});

test('a kind of warning is reported once, and harmless ones never', () => {
  const damping = ' !! Cholesky decomp. failed, increasing diagonal damping, attempt 1/10';
  const { warnings } = read([begins('lm_head'), damping, damping, ' !! Out of memory on cuda:0, trying CPU fallback']);
  expect(warnings).toEqual([
    'Some tensors could be quantized only with weakened calibration, first at the output layer.',
  ]);
});

test.each([
  [[' -- Captured: model.layers.0'], ['Some tensors had to be quantized without calibration, first at layer 1/32.']],
  [[], []],
])('a tensor without calibration is reported only in a calibrated module: %j', (captured, expected) => {
  const tensor = ' -- Quantized: model.layers.0.mlp.down_proj  bpw:  4.00  rmse     : 0.004913  of  g_sc: 0.812500';
  expect(read([begins('model.layers.0'), ...captured, tensor]).warnings).toEqual(expected);
});

test.each([
  [' -- Quantized: lm_head  bpw:  6.00  proxy_err: (big)     o.  g_sc: 0.100000', 'very large quantization error'],
  [' !! Replaced 3 tensors from /models/x', 'some tensors twice'],
])('%j warns of %s', (line, words) => {
  expect(read([line]).warnings).toEqual([expect.stringContaining(words)]);
});

test.each([
  [[' -- Preparing input state'], [], 'calibration_too_large'],
  [[], ['RuntimeError: No CUDA device is visible to determine the architectures to build'], 'engine_broken'],
  [[' -- Preparing input state', ' -- Writing into /out'], [], 'engine_failed'],
])('an IndexError after %j and before %j is %s', async (before, after, code) => {
  const { convertLog } = read([...before, 'IndexError: list index out of range', ...after]);
  expect(await explainFailure({ exitCode: 1, signal: null }, convertLog, { devices: [] }, WORDING)).toMatchObject({
    code,
  });
});

test.each([
  ["ValueError: Missing any of the following keys: ['num_experts']", 'unsupported_architecture', 'give-up'],
  ["FileNotFoundError: [Errno 2] No such file: '/m/preprocessor_config.json'", 'unsupported_weights', 'give-up'],
  ['Exception: No such file or directory (os error 2)', 'unsupported_weights', 'give-up'],
  ['torch._C._LinAlgError: linalg.cholesky: The factorization failed', 'unstable_model', 'give-up'],
  ['RuntimeError: 30 of 250 calibration rows have produced non-finite states (> 10%)', 'unstable_model', 'give-up'],
  ["RuntimeError: DefaultCPUAllocator: can't allocate memory", 'out_of_ram', 'retry'],
  ['OSError: 4096 requested and 0 written', 'disk_full', 'pause'],
  ['AssertionError: Unknown architecture Foo in config.json', 'unsupported_architecture', 'give-up'],
  [
    'ValueError: No tensors found for lm_head matching supported quantization format.',
    'unsupported_weights',
    'give-up',
  ],
  ["ModuleNotFoundError: No module named 'torch'", 'engine_broken', 'pause'],
  [
    "kernel.cu(12): error: unknown type\nRuntimeError: Error building extension 'exllamav3_ext'",
    'engine_broken',
    'pause',
  ],
  ['torch.AcceleratorError: CUDA error: an illegal memory access was encountered', 'engine_crashed', 'retry'],
  ['GPU assert: an illegal memory access was encountered /src/quantize.cu 212', 'engine_crashed', 'retry'],
  ['GPU assert: out of memory /src/exl3_devctx.cu 59', 'out_of_vram', 'give-up'],
  ['GPU assert: no kernel image is available for execution on the device /src/rope.cu 8', 'engine_broken', 'pause'],
  ['triton.runtime.errors.OutOfResources: out of resource: shared memory, Required: 81920', 'gpu_too_old', 'give-up'],
  [
    'Traceback (most recent call last):\n  File "smem.py"\nsmem.NoFittingConfig: no tile fits',
    'gpu_too_old',
    'give-up',
  ],
  ['RuntimeError: Failed to find C compiler. Please specify via CC environment variable.', 'engine_broken', 'pause'],
  [' ## Measurement/inference error (2): hidden_states', 'unstable_model', 'give-up'],
  [' ## Quantization error (2)', 'engine_crashed', 'retry'],
  [' ** Error: Corrupted job', 'engine_crashed', 'retry'],
  ['ValueError:  ## Could not find lm_head.* in model', 'unsupported_weights', 'give-up'],
  ['convert.py: error: unrecognized arguments: -hq', 'engine_rejected', 'give-up'],
  ['IndexError: list index out of range', 'engine_failed', 'give-up'],
])('%j is explained as %s', async (text, code, next) => {
  const { convertLog } = read([begins('lm_head'), ...text.split('\n'), "AttributeError: 'NoneType' object"]);
  expect(await explainFailure({ exitCode: 1, signal: null }, convertLog, { devices: [] }, WORDING)).toMatchObject({
    code,
    next,
  });
});

test("an unknown error is quoted from the first traceback, without this machine's folders", async () => {
  const { convertLog } = read([
    'Exception in thread Thread-1:',
    "KeyError: 'x' in /srv/bot/config.json",
    'TypeError: later',
  ]);
  const { message } = await explainFailure({ exitCode: 1, signal: null }, convertLog, { devices: [] }, WORDING);
  expect(message).toBe("The converter failed (KeyError: 'x' in config.json); its log has the details.");
});

test.each([
  [
    { exitCode: 3, signal: null },
    [
      'Something odd happened.',
      'nanobind: leaked 4 instances!',
      ' - leaked type "block"',
      ' - ... skipped remainder',
      '',
    ],
    'failed (exit code 3, after "Something odd happened.")',
  ],
  [
    { exitCode: null, signal: 'SIGABRT' },
    [
      'free(): invalid pointer',
      'Fatal Python error: Aborted',
      '',
      'Current thread 0x7f (most recent call first):',
      '  File "a.py"',
    ],
    'crashed (SIGABRT, after "free(): invalid pointer")',
  ],
  [{ exitCode: null, signal: 'SIGSEGV' }, [' !! Warning: long ago', ' -- Captured: lm_head'], 'crashed (SIGSEGV)'],
])('an end by %j with no error line quotes the last line that says anything', async (exit, lines, words) => {
  expect((await explainFailure(exit, read(lines).convertLog, { devices: [] }, WORDING)).message).toContain(words);
});
