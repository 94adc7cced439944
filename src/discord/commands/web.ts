import { createToken, revokeTokens } from '../../operations/manage-tokens.js';
import { createSignInLink } from '../../operations/sign-in.js';
import { venueOf } from '../venue.js';
import { text } from '../views/view.js';
import { type Command, define } from './command.js';

export const web: Command = {
  definition: define('web', 'Get a link that signs you in to the page'),
  async run(_, context) {
    const link = await createSignInLink(context.services, context.actor, { venue: venueOf(context) });
    return text(
      `<${link}>`,
      'It works once, within ten minutes, and is for you alone. What you order there gets its thread here.',
    );
  },
};

export const token: Command = {
  definition: define('token', 'Get a token for the API')
    .addStringOption((it) => it.setName('name').setDescription('What it is for').setMaxLength(60))
    .addBooleanOption((it) =>
      it.setName('revoke').setDescription('Instead, end all your tokens and sign you out everywhere'),
    ),
  async run(options, context) {
    const { services, actor } = context;
    if (options.getBoolean('revoke')) {
      await revokeTokens(services, actor, {});
      return text('All your tokens are revoked, and you are signed out of the page.');
    }
    const secret = await createToken(services, actor, {
      name: options.getString('name') ?? undefined,
      venue: venueOf(context),
    });
    const { WEB_URL: url = '' } = services.settings;
    return text(
      `\`${secret}\``,
      `It is shown only now, and spends your EXP. Send it to <${url}> as \`Authorization: Bearer\`, or use it as the key of an OpenAI client with the base URL <${url}/v1>.`,
      'You can revoke it on the page, or with `/token revoke:True`.',
    );
  },
};
