import { bump } from './bump.js';
import { cache } from './cache.js';
import { cancel, cancelButton } from './cancel.js';
import type { Button, Command } from './command.js';
import { diag } from './diag.js';
import { estimate, queueButton } from './estimate.js';
import { give } from './give.js';
import { health } from './health.js';
import { history, historyButton } from './history.js';
import { leaderboard, leaderboardButton } from './leaderboard.js';
import { pause, resume } from './pause.js';
import { quant } from './quant.js';
import { queue } from './queue.js';
import { release, releaseButton } from './release.js';
import { retry } from './retry.js';
import { score } from './score.js';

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
