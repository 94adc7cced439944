export function argmax(values: Float32Array): number {
  let best = 0;
  let highest = -Infinity;
  for (let at = 0; at < values.length; at++) {
    const value = values[at] ?? 0;
    if (value > highest) {
      best = at;
      highest = value;
    }
  }
  return best;
}
