import { resolve } from 'node:path';
import { writeSettings } from '../../support/env-file.js';
import { readEnvironment } from '../../support/environment.js';
import { Failure, Problem, Refusal, messageOf } from '../../support/errors.js';
import { packagePath } from '../../support/package.js';
import { type Settings, salvageSettings } from '../../support/settings.js';
import { overridden } from '../settings.js';
import { setup } from '../setup.js';
import { offerSetups } from './offer.js';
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
  // The prompt is closed before an installation starts, so that Ctrl-C reaches it.
  const accepted = await saveAnswers(prompt, settings)
    .then(() => offerSetups(prompt, settings))
    .finally(() => prompt.close());
  for (const format of accepted) prompt.say(await install(format));
  prompt.say(
    `\n${packagePath('.env.example')} lists the other settings.\nNext: quantsmith start, or npm start in a checkout`,
  );
}

async function saveAnswers(prompt: Prompt, settings: Settings): Promise<void> {
  const answers = await askSettings(prompt, settings);
  await writeSettings('.env', answers, { mode: 0o600 }).catch((cause: unknown) => {
    const message = `.env could not be written (${messageOf(cause)}). Run this in a folder that you may write to.`;
    throw new Failure('env_not_written', message, { cause });
  });

  prompt.say(`\nSaved in ${resolve('.env')}, which only you can read.`);
  for (const warning of overridden(answers)) prompt.say(`! ${warning}`);
}

/** The bot can start without it, so a failure is only reported. */
async function install(format: string): Promise<string> {
  try {
    return (await setup(format, { python: 'python3' })).text;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return `! quantsmith setup ${format} did not finish: ${error.message}`;
  }
}
