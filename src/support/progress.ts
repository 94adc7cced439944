/** How far one stage has come. Whatever is not known is left out. */
export interface Progress {
  /** From 0 to 1. */
  fraction: number;
  /** What is happening now, such as `layer 7/32`. */
  detail?: string;
  /** Such as `61 s/layer` or `85 MB/s`. */
  speed?: string;
  remainingMs?: number;
  /** The bytes transferred so far, not counting those that were already there. */
  movedBytes?: number;
}
