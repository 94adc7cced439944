/** ExLlamaV3's scripts for self-calibration, in the order in which they run. */
export const SELF_TOOLS = {
  trace: {
    name: 'trace',
    script: 'sc_trace.py',
    where: " while sampling the model's own text",
    lastLine: /^ -- \d+ calibration rows /,
  },
  sensitivity: {
    name: 'sensitivity',
    script: 'sc_measure.py',
    where: " while measuring each tensor's sensitivity",
    lastLine: /^ -- (Saved: |All .*already measured)/,
  },
  allocate: {
    name: 'allocate',
    script: 'sc_optimize.py',
    where: " while choosing each tensor's bitrate",
    lastLine: /^ -- Saved: /,
  },
};
