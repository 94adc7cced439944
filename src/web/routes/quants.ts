import { z } from 'zod';
import { formatNamed, titleOf } from '../../formats/index.js';
import { optionsOf } from '../../formats/request.js';
import { checkHealth } from '../../operations/check-health.js';
import { refreshQuants } from '../../operations/refresh-quants.js';
import { searchQuants } from '../../operations/search-quants.js';
import { textFor } from '../../operations/shared/admin-notes.js';
import { modelPageSchema, showModel } from '../../operations/show-model.js';
import { showOffer } from '../../operations/show-offer.js';
import { suggestModels } from '../../operations/suggest.js';
import { type Route, route } from '../route.js';
import { format, link, page, pageSchema, setupShape } from './inputs.js';

const variantSchema = z.object({ label: z.string(), bytes: z.number(), kl: z.number().optional() });
export const catalogueSchema = z.object({
  quants: z.array(
    z.object({
      modelId: z.string(),
      repo: z.string(),
      link: z.string(),
      isPrivate: z.boolean(),
      variants: z.array(variantSchema),
    }),
  ),
  page: pageSchema,
});

export const offerSchema = z.object({
  formats: z.array(
    z.object({
      name: z.string(),
      title: z.string(),
      audience: z.string(),
      isDefault: z.boolean(),
      suggestions: z.record(z.string(), z.string()),
    }),
  ),
  /** What an order may state beside its model, bitrates and machine. */
  options: z.array(
    z.object({
      name: z.string(),
      description: z.string(),
      type: z.string(),
      choices: z.array(z.string()).readonly().optional(),
    }),
  ),
});

export const QUANT_ROUTES: Route[] = [
  route({
    at: 'GET /api/quants',
    summary: 'Search what this server has published, as /quants does',
    isPublic: true,
    isCostly: true,
    input: z.object({ search: z.string().max(200).optional(), format: format.optional(), page }),
    output: catalogueSchema,
    async run({ search: query, ...rest }, { services, actor }) {
      const { listings, page } = await searchQuants(services, actor, { query, ...rest });
      return { quants: listings, page };
    },
  }),
  route({
    at: 'GET /api/model',
    summary: "All of one model's quants in every format, and which of them fit a machine",
    isPublic: true,
    isCostly: true,
    input: z.object({ id: link, ...setupShape }),
    output: modelPageSchema,
    run: ({ id, ...setup }, { services, actor }) => showModel(services, actor, { modelId: id, ...setup }),
  }),
  route({
    at: 'POST /api/refreshes',
    summary: "Bring a model's quants up to date with their source, as /refresh does",
    input: z.strictObject({ url: link, base: link.optional() }),
    output: z.object({
      modelId: z.string(),
      repos: z.array(z.object({ id: z.string(), link: z.string(), state: z.string() })),
      ...{ refreshIds: z.array(z.int()), remakeIds: z.array(z.int()), refusals: z.array(z.string()) },
    }),
    async run(model, { services, actor, venue }) {
      const refreshing = await refreshQuants(services, actor, { ...model, venue });
      return { ...refreshing, refusals: refreshing.refusals.map((it) => textFor(actor, it)) };
    },
  }),
  route({
    at: 'GET /api/offer',
    summary: 'The formats that can be made now',
    output: offerSchema,
    async run(_, { services, actor }) {
      const { formats } = await showOffer(services, actor);
      return {
        formats: formats.map((it) => ({
          ...it,
          title: titleOf(it.name),
          suggestions: formatNamed(it.name).bitrates.suggestions,
        })),
        options: optionsOf(formats.map(({ name }) => name)).filter(
          ({ adminOnly }) => actor.isAdmin || adminOnly === undefined,
        ),
      };
    },
  }),
  route({
    at: 'GET /api/suggestions',
    summary: 'Models on the Hub whose names begin like this',
    input: z.object({ typed: z.string().max(200) }),
    output: z.object({ models: z.array(z.string()) }),
    run: async ({ typed }, { services, actor }) => ({ models: await suggestModels(services, actor, typed) }),
  }),
  route({
    at: 'GET /api/health',
    summary: 'Whether publishing and each format work, as /health shows it',
    output: z.object({
      openJobs: z.int(),
      publishing: z.object({ isReady: z.boolean(), text: z.string() }),
      formats: z.array(z.object({ format: z.string(), isReady: z.boolean(), text: z.string() })),
    }),
    run: (_, { services, actor }) => checkHealth(services, actor),
  }),
];
