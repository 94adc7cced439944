import { makePublic } from '../../operations/make-public.js';
import { refreshQuants } from '../../operations/refresh-quants.js';
import { MAX_NOTE_LENGTH, setNote } from '../../operations/set-note.js';
import { plural } from '../../support/format.js';
import { venueOf } from '../venue.js';
import { plain } from '../views/markup.js';
import { CARDS_BEHIND, refreshingView } from '../views/refresh.js';
import { text } from '../views/view.js';
import { type Command, define } from './command.js';
import { baseOption, suggestRequest, urlOption } from './request-options.js';
import { quantOption, suggestQuants } from './takedowns.js';

export const refresh: Command = {
  definition: define('refresh', "Bring a model's published quants up to date with their source, free")
    .addStringOption(urlOption)
    .addStringOption(baseOption),
  suggest: suggestRequest,
  async run(options, context) {
    const { services, actor } = context;
    const input = { url: options.getString('url', true), base: options.getString('base') ?? undefined };
    const refreshing = await refreshQuants(services, actor, { ...input, venue: venueOf(context) });
    return refreshingView(refreshing, actor, services.redact);
  },
};

export const note: Command = {
  forAdmins: true,
  definition: define('note', "Admins: keep a text of your own on a model's cards. Without a text, it shows the note")
    .addStringOption(urlOption)
    .addStringOption((it) => it.setName('text').setDescription('In Markdown').setMaxLength(MAX_NOTE_LENGTH))
    .addBooleanOption((it) => it.setName('remove').setDescription('Take the note off the cards')),
  suggest: suggestRequest,
  async run(options, { services, actor }) {
    const given = options.getString('text') ?? (options.getBoolean('remove') ? '' : undefined);
    const noted = await setNote(services, actor, { url: options.getString('url', true), text: given });
    const [model, { cards }] = [`**${plain(noted.modelId)}**`, noted];
    const where = cards && `It is on ${plural(cards.count, 'card')}, and will be on those to come.`;
    return text(
      noted.text === '' ? `${model} has no note${cards ? ' now' : ''}.` : `The note on ${model}: ${plain(noted.text)}`,
      cards?.areRight === false ? CARDS_BEHIND : noted.text !== '' && where,
    );
  },
};

export const publish: Command = {
  forAdmins: true,
  definition: define('publish', 'Admins: make quants public that were published in private').addStringOption((it) =>
    quantOption(it).setDescription('Their repo, or their model for all of its repos').setRequired(true),
  ),
  suggest: suggestQuants,
  async run(options, { services, actor }) {
    const ids = await makePublic(services, actor, { quant: options.getString('quant', true) });
    return text(...ids.map((id) => `**${plain(id)}** is now public.`));
  },
};
