import { cache } from './cache.js';
import type { Button, Command } from './command.js';
import { diag } from './diag.js';
import { estimate, queueButton } from './estimate.js';
import { give, leaderboard, leaderboardButton, score } from './exp.js';
import { health } from './health.js';
import { history, historyButton } from './history.js';
import { bump, cancel, cancelButton, release, releaseButton, retry } from './jobs.js';
import { quant } from './quant.js';
import { pause, queue, resume } from './queue.js';

export const COMMANDS: readonly Command[] = [
  quant,
  estimate,
  queue,
  cancel,
  history,
  score,
  leaderboard,
  health,
  give,
  pause,
  resume,
  bump,
  retry,
  release,
  diag,
  cache,
];

export const BUTTONS: readonly Button[] = [queueButton, cancelButton, releaseButton, historyButton, leaderboardButton];
