import { resolve } from 'node:path';
import { writeSettings } from '../../support/env-file.js';
import { readEnvironment } from '../../support/environment.js';
import { Failure, Refusal, messageOf } from '../../support/errors.js';
import { packagePath } from '../../support/package.js';
import { salvageSettings } from '../../support/settings.js';
import { overridden } from '../settings.js';
import { Prompt } from './prompt.js';
import { askSettings } from './questions.js';

/** These must be valid, as their defaults could send a token to the wrong host. */
const ROUTING = ['DISCORD_API_URL', 'HF_ENDPOINT', 'HTTP_PROXY', 'HTTPS_PROXY'];

/** Writes `.env` only once every answer has passed. */
export async function init(): Promise<void> {
  const { settings, invalid } = salvageSettings(await readEnvironment());
  for (const [name, fault] of invalid)
    if (ROUTING.includes(name)) throw new Refusal('invalid_settings', `${name} ${fault}. Fix it in .env first.`);

  const prompt = new Prompt(process.stdin, process.stdout);
  const answers = await askSettings(prompt, settings).finally(() => prompt.close());
  await writeSettings('.env', answers, { mode: 0o600 }).catch((cause: unknown) => {
    const message = `.env could not be written (${messageOf(cause)}). Run this in a folder that you may write to.`;
    throw new Failure('env_not_written', message, { cause });
  });

  prompt.say(`\nSaved in ${resolve('.env')}, which only you can read.`);
  for (const warning of overridden(answers)) prompt.say(`! ${warning}`);
  prompt.say(
    `${packagePath('.env.example')} lists the other settings.\nNext: quantsmith start, or npm start in a checkout`,
  );
}
