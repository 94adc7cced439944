import { token, web } from './web.js';
import { confirmButton } from './admitted.js';
import { blockCommand, unblockCommand } from './blocks.js';
import { cache } from './cache.js';
import { cancel, cancelButton } from './cancel.js';
import type { Button, Command } from './command.js';
import { compare } from './compare.js';
import { diag } from './diag.js';
import { estimate, queueButton } from './estimate.js';
import { give, leaderboard, leaderboardButton, score } from './exp.js';
import { health } from './health.js';
import { help } from './help.js';
import { history, historyButton } from './history.js';
import { approve, approveButton, bump, declineButton, release, releaseButton, retry } from './jobs.js';
import { quant } from './quant.js';
import { quants, quantsButton } from './quants.js';
import { pause, queue, queuePageButton, resume } from './queue.js';
import { unpublishCommand } from './takedowns.js';
import { chatButton, drawButton, speedButton, tryButton } from './trials.js';
import { note, publish, refresh } from './upkeep.js';
import { unwatchCommand, watchCommand, watchesButton } from './watches.js';

export const COMMANDS: readonly Command[] = [
  help,
  quant,
  estimate,
  compare,
  quants,
  refresh,
  queue,
  cancel,
  history,
  score,
  leaderboard,
  health,
  web,
  token,
  give,
  pause,
  resume,
  bump,
  retry,
  release,
  approve,
  blockCommand,
  unblockCommand,
  unpublishCommand,
  publish,
  note,
  watchCommand,
  unwatchCommand,
  diag,
  cache,
];

export const BUTTONS: readonly Button[] = [
  queueButton,
  confirmButton,
  queuePageButton,
  cancelButton,
  approveButton,
  declineButton,
  releaseButton,
  tryButton,
  chatButton,
  speedButton,
  drawButton,
  historyButton,
  leaderboardButton,
  quantsButton,
  watchesButton,
];
