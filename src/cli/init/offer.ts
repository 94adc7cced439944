import { FORMATS } from '../../formats/index.js';
import type { Settings } from '../../support/settings.js';
import type { Prompt } from './prompt.js';

/** Offers the set-ups that most operators want, and returns the formats that were accepted. A script is only told. */
export async function offerSetups(prompt: Prompt, settings: Settings): Promise<string[]> {
  const accepted = [];
  for (const { name, setup } of FORMATS) {
    if (!setup?.offer || setup.offer.isInstalled(settings)) continue;
    prompt.say(`\n${setup.offer.reason}`);
    if (await prompt.confirm('Install it now?')) accepted.push(name);
    else prompt.say(`To install it later: quantsmith setup ${name}`);
  }
  return accepted;
}
