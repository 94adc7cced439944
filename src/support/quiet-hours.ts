import { MINUTE_MS } from './time.js';

const DAY_MINUTES = 24 * 60;

/** A stretch of each day, in minutes after midnight. It runs past midnight if it ends before it starts. */
export interface QuietHours {
  from: number;
  to: number;
  /** Without one, the machine's own. */
  timeZone: string | undefined;
}

/** Reads a text such as `18:00-23:00 Europe/Berlin`. */
export function parseQuietHours(text: string): QuietHours | undefined {
  const [, start = '', end = '', timeZone] = /^([\d:.]+)\s*[-–—]\s*([\d:.]+)(?:\s+(\S+))?$/.exec(text) ?? [];
  const hours = { from: minutesOf(start), to: minutesOf(end), timeZone };
  if (Number.isNaN(hours.from + hours.to) || hours.from === hours.to) return undefined;
  try {
    localMinutes(hours, 0);
    return hours;
  } catch {
    return undefined;
  }
}

export function isQuiet(hours: QuietHours, at: number): boolean {
  const now = localMinutes(hours, at);
  return minutesBetween(hours.from, now) < minutesBetween(hours.from, hours.to);
}

/** When the quiet hours next begin or end. */
export function nextChange(hours: QuietHours, at: number): number {
  const wasQuiet = isQuiet(hours, at);
  let time = at - (at % MINUTE_MS);
  // The steps are short, as the clocks may be put forward or back on the way.
  while (isQuiet(hours, time) === wasQuiet) {
    const now = localMinutes(hours, time);
    const left = minutesBetween(now, wasQuiet ? hours.to : hours.from);
    time += Math.min(left, 30 - (now % 30)) * MINUTE_MS;
  }
  return time;
}

function minutesOf(time: string): number {
  const [, hour, minute = '0'] = /^(\d{1,2})(?:[:.]([0-5]\d))?$/.exec(time) ?? [];
  const minutes = 60 * Number(hour) + Number(minute);
  return minutes <= DAY_MINUTES ? minutes % DAY_MINUTES : NaN;
}

function minutesBetween(from: number, to: number): number {
  return (to - from + DAY_MINUTES) % DAY_MINUTES;
}

function localMinutes({ timeZone }: QuietHours, at: number): number {
  return minutesOf(new Date(at).toLocaleTimeString('en-GB', { timeZone, timeStyle: 'short', hourCycle: 'h23' }));
}
