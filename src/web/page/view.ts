import type { Me, Queue } from './api.js';
import type { Place } from './location.js';

/** What every view is given. */
export interface ViewProps extends Me {
  query: Place['query'];
  queue: Queue | undefined;
  /** It changes when a job enters or leaves the queue, which may change any list. Reading the Hub is too dear to repeat for that. */
  version: string;
}
