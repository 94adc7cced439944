import type { Member } from './discord/records.js';
import { Sandbox } from './index.js';
import { freePort } from './redis.js';

/** The settings that turn the page on, at a port that is free now. */
export async function webSettings(): Promise<{ HTTP_PORT: string; WEB_URL: string }> {
  const port = await freePort();
  return { HTTP_PORT: String(port), WEB_URL: `http://127.0.0.1:${port}` };
}

export function signInLink(sandbox: Sandbox, member: Member): Promise<string> {
  return foundIn(sandbox, member, 'web', /http[^\s>]+/);
}

export function apiToken(sandbox: Sandbox, member: Member): Promise<string> {
  return foundIn(sandbox, member, 'token', /qs_\w+/);
}

async function foundIn({ discord }: Sandbox, member: Member, command: string, pattern: RegExp): Promise<string> {
  const { reply } = await discord.command(member, command);
  const found = pattern.exec(reply.content)?.[0];
  if (found === undefined) throw new Error(`/${command} was refused: ${reply.content}`);
  return found;
}
