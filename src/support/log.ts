import { join } from 'node:path';
import winston from 'winston';
import { redact } from './redact.js';

export type Log = Pick<winston.Logger, 'error' | 'warn' | 'info' | 'debug'>;

interface LogOptions {
  level: string;
  secrets: readonly (string | undefined)[];
  /** Where the rotating files go. Without it the log goes to stderr alone. */
  dir?: string;
}

/** Pass a thrown value as `{ error }` to log its stack and causes. */
export function createLog({ level, secrets, dir }: LogOptions): winston.Logger {
  const line = winston.format.printf((entry) => {
    const text = `${new Date().toISOString()} ${entry.level.padEnd(5)} ${String(entry.message)}`;
    return redact(entry.error === undefined ? text : `${text}\n${describe(entry.error)}`, secrets);
  });
  const log = winston.createLogger({
    level,
    format: line,
    transports: [new winston.transports.Console({ stderrLevels: Object.keys(winston.config.npm.levels) })],
  });
  if (dir !== undefined) {
    const filename = join(dir, 'quantsmith.log');
    log.add(new winston.transports.File({ filename, maxsize: 10_000_000, maxFiles: 5, tailable: true }));
    // A full disk must not end the bot through its own log.
    log.on('error', (error) => console.error(`Cannot write ${filename}: ${error.message}`));
  }
  return log;
}

/** Logs only stacks, because an error's other fields may hold requests with tokens. */
function describe(error: unknown, depth = 0): string {
  if (!(error instanceof Error)) return String(error);
  const stack = error.stack ?? error.message;
  return error.cause === undefined || depth > 4 ? stack : `${stack}\ncaused by ${describe(error.cause, depth + 1)}`;
}
