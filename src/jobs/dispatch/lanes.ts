/** Deals the GPUs out among the jobs that run at once. With fewer GPUs than lanes, lanes share them in turn. */
export function devicesByLane(devices: readonly number[], lanes: number): number[][] {
  return Array.from({ length: lanes }, (_, lane) =>
    devices.filter((_, index) => (devices.length >= lanes ? index % lanes === lane : index === lane % devices.length)),
  );
}
