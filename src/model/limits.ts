/** Bounds on what a model repo can make us read. Each is several times the largest real model's figure. */
export const LIMITS = {
  configBytes: 4_000_000,
  /** `tokenizer.json`, `tokenizer_config.json` and the shard index. */
  tokenizerBytes: 100_000_000,
  headerBytes: 25_000_000,
  allHeadersBytes: 100_000_000,
  /** A PyTorch tensor that is stored transposed is put in order in memory. */
  reorderedBytes: 256_000_000,
  tensors: 1_000_000,
  shards: 2000,
  files: 10_000,
  jsonDepth: 64,
  /** The limit for one JSON file. A large tokenizer holds about two million values. */
  jsonValues: 5_000_000,
} as const;

/** Clients without Xet refuse a larger file, so we publish none. */
export const HUB_FILE_LIMIT_BYTES = 50e9;
/** The Hub stores nothing larger. */
export const HUB_FILE_CAP_BYTES = 500e9;
