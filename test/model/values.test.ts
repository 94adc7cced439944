import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeFloats, encodeFloats } from '../../src/model/floats.js';
import { readValues } from '../../src/model/weights/values.js';
import { scratchDir } from '../helpers/scratch.js';

test('the scan finds the largest finite value and the rows that are not finite, wherever they lie', async () => {
  const path = join(scratchDir(), 'model.safetensors');
  const spikes = fc.array(fc.tuple(fc.nat(), fc.constantFrom(-300, 2, 0.5, 40_000, NaN, -Infinity)), { maxLength: 4 });
  const cases = fc.tuple(fc.constantFrom('F16', 'BF16', 'F32'), fc.integer({ min: 1, max: 1500 }), spikes);
  const property = fc.asyncProperty(cases, async ([dtype, rows, placed]) => {
    const given = Float32Array.from({ length: 3 * rows }, (_, at) => ((at % 7) - 3) / 16);
    for (const [at, value] of placed) given[at % given.length] = value;
    const data = encodeFloats(given, dtype);
    const header = Buffer.from(JSON.stringify({ a: { dtype, shape: [rows, 3], data_offsets: [0, data.length] } }));
    await writeFile(
      path,
      Buffer.concat([new Uint8Array(BigUint64Array.of(BigInt(header.length)).buffer), header, data]),
    );
    const tensor = {
      name: 'a',
      dtype,
      shape: [rows, 3],
      file: 'model.safetensors',
      offset: 8 + header.length,
      sizeBytes: data.length,
    };

    const reading = { signal: new AbortController().signal, onProgress() {} };
    const rangeOf = await readValues(
      { snapshot: { files: [{ path: tensor.file }] }, tensors: [tensor] },
      dirname(path),
      reading,
    );
    const values = [...decodeFloats(data, dtype)];
    expect(rangeOf(tensor)).toEqual({
      largest: Math.max(0, ...values.filter(Number.isFinite).map(Math.abs)),
      badRows: [...new Set(values.flatMap((it, at) => (Number.isFinite(it) ? [] : Math.floor(at / 3))))],
    });
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});
