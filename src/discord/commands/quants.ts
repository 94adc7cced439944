import { type Search, searchQuants } from '../../operations/search-quants.js';
import { formatBytes, formatKl } from '../../support/format.js';
import { dotted, plain } from '../views/markup.js';
import { pagerOf } from '../views/pages.js';
import { type View, embed, rows } from '../views/view.js';
import { type Button, type Command, type Context, define } from './command.js';
import { formatOption } from './request-options.js';

/** The buttons' ids hold the words, and have room for no more. */
const MAX_QUERY_LENGTH = 80;

export const quants: Command = {
  definition: define('quants', 'Search what this server has published')
    .addStringOption((it) =>
      it.setName('search').setDescription("Words from a model's name, or a type").setMaxLength(MAX_QUERY_LENGTH),
    )
    .addStringOption(formatOption),
  run(options, context) {
    const [query, format] = [options.getString('search') ?? undefined, options.getString('format') ?? undefined];
    return show({ query, format, page: 0 }, context);
  },
};

export const quantsButton: Button = {
  name: 'quants',
  replacesMessage: true,
  run: ([format, ...rest], _, context) =>
    show({ format: format || undefined, query: rest.slice(0, -1).join(':'), page: Number(rest.at(-1)) }, context),
};

async function show(search: Search, { services, actor }: Context): Promise<View> {
  const { listings, page } = await searchQuants(services, actor, search);
  const fields = listings.map(({ modelId, repo, link, isPrivate, variants }) => ({
    name: plain(modelId),
    lines: [
      dotted(`[${plain(repo)}](${link})`, isPrivate && 'private'),
      ...variants.map(({ label, bytes, kl }) =>
        dotted(plain(label), formatBytes(bytes), kl !== undefined && `KL ${formatKl(kl)}`),
      ),
    ],
  }));
  const pager = pagerOf(page, `quants:${search.format ?? ''}:${search.query ?? ''}`);
  const none =
    page.count > 1 ? 'The quants on this page are no longer public.' : 'Nothing was found. /quant orders a quant.';
  return {
    embeds: [embed({ title: 'Published quants', lines: [fields.length === 0 && none], fields, footer: pager.label })],
    components: rows(pager.buttons),
  };
}
