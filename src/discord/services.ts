import type { Services } from '../operations/services.js';
import type { CardWriter } from '../publishing/card/writer.js';
import type { SettingsWith } from '../support/settings.js';

/** What the bot needs beside the operations' services, to connect and to show results. */
export interface BotServices extends Services {
  settings: SettingsWith<'BOT_TOKEN' | 'GUILD_ID'>;
  cards: CardWriter;
}
