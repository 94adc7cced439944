import { textOf } from './message.js';
import type { World } from './world.js';

/** Resolves with the first value that `check` gives, asking again on every change. A throw in `check` rejects. */
export function until<T>(
  world: World,
  check: () => T | undefined | false,
  timeoutMs: number,
  what: string,
): Promise<T> {
  // Made here so that its stack shows who was waiting.
  const timeout = new Error();
  return new Promise((resolve, reject) => {
    const stop = (): void => {
      clearTimeout(timer);
      world.events.off('change', look);
    };
    const look = (): void => {
      try {
        const value = check();
        if (value === undefined || value === false) return;
        resolve(value);
      } catch (error) {
        reject(error instanceof Error ? error : new Error(String(error)));
      }
      stop();
    };
    const timer = setTimeout(() => {
      stop();
      timeout.message = `Waited ${timeoutMs} ms for ${what}\n${lastSeen(world)}`;
      reject(timeout);
    }, timeoutMs).unref();
    world.events.on('change', look);
    look();
  });
}

export function lastSeen(world: World): string {
  const sections = {
    'Last requests': world.requests.slice(-8).map(({ method, path, status }) => `${method} ${path} -> ${status}`),
    'Last messages': [...world.messages.values()].slice(-5).map((message) => JSON.stringify(textOf(message))),
    Violations: world.violations,
  };
  return Object.entries(sections)
    .map(([title, lines]) => `${title}:${lines.map((line) => `\n  ${line}`).join('') || ' none'}`)
    .join('\n');
}
