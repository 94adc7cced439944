import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StopStrings } from '../../src/formats/chat/stop-strings.js';
import { samplerOf } from '../../src/llama/sampler.js';

test('however a reply is cut into pieces, what is sent is the text before its first stop string', () => {
  const word = (minLength) => fc.string({ unit: fc.constantFrom('a', 'b', 'c'), minLength, maxLength: 4 });
  const property = fc.property(fc.array(word(0)), fc.array(word(1), { maxLength: 3 }), (pieces, stops) => {
    let sent = '';
    const filter = new StopStrings(stops, (piece) => (sent += piece));
    for (const piece of pieces) filter.add(piece);
    const expected = stops.length === 0 ? pieces.join('') : pieces.join('').split(new RegExp(stops.join('|')))[0];
    expect([filter.finish(), sent]).toEqual([expected, expected]);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test.each([
  [{}, [0.1, 0.6, 0.3]],
  [{ temperature: 0.5 }, [0.01 / 0.46, 0.36 / 0.46, 0.09 / 0.46]],
  [{ topK: 2 }, [0, 2 / 3, 1 / 3]],
  [{ topP: 0.7 }, [0, 2 / 3, 1 / 3]],
  [{ topP: 0.5 }, [0, 1, 0]],
])('with %o, tokens are drawn in the right shares', (settings, shares) => {
  const [draw, counts] = [samplerOf({ temperature: 1, topP: 1, seed: 1, ...settings }), [0, 0, 0]];
  for (let count = 0; count < 4000; count++) counts[draw(Float32Array.from([0.1, 0.6, 0.3], Math.log))]++;
  for (const [id, share] of shares.entries())
    expect(Math.abs(counts[id] / 4000 - share)).toBeLessThan(share === 0 ? 1e-9 : 0.025);
});
