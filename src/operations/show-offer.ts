import { FORMATS } from '../formats/index.js';
import { defaultFormat } from '../preflight/machine.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';

interface Offer {
  /** Those that can be made now. */
  formats: { name: string; audience: string; isDefault: boolean }[];
  balance: number;
}

export async function showOffer({ machine, settings, accounts }: Services, actor: Actor): Promise<Offer> {
  const chosen = await defaultFormat(machine, settings.DEFAULT_FORMAT);
  const formats = [];
  for (const { name, audience } of FORMATS)
    if ((await machine.availability(name)).available) formats.push({ name, audience, isDefault: name === chosen });
  return { formats, balance: accounts.balanceOf(actor.id) };
}
