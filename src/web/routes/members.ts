import { deleteCookie } from 'hono/cookie';
import { z } from 'zod';
import { RANKINGS } from '../../exp/leaderboard.js';
import { listTokens, revokeTokens } from '../../operations/manage-tokens.js';
import { jobDetailSchema } from '../../operations/shared/job-detail.js';
import { showHistory } from '../../operations/show-history.js';
import { showLeaderboard } from '../../operations/show-leaderboard.js';
import { showScore } from '../../operations/show-score.js';
import { signOut } from '../../operations/sign-in.js';
import { pageOf } from '../../support/page.js';
import { type Route, route } from '../route.js';
import { SESSION_COOKIE } from '../session.js';
import { DONE, done, memberId, page, pageSchema } from './inputs.js';

const BOARD_PAGE = 20;
const LEDGER_PAGE = 20;
/** Only the top of the board is sorted, so a page far down would cost much. */
const LAST_BOARD_PAGE = 49;

export const meSchema = z.object({
  /** It is null for a stranger. */
  member: z.object({ id: z.string(), name: z.string(), isAdmin: z.boolean(), balance: z.int() }).nullable(),
  isPersonal: z.boolean(),
});
export const historySchema = z.object({
  jobs: z.array(
    jobDetailSchema.pick({ id: true, work: true, modelId: true, finishedAt: true }).extend({
      items: z.array(z.object({ label: z.string(), status: z.string(), location: z.string().optional() })),
    }),
  ),
  total: z.int(),
  page: pageSchema,
});
export const scoreSchema = z.object({
  balance: z.int(),
  rank: z.int().optional(),
  entries: z.array(
    z.object({
      kind: z.string(),
      amount: z.int(),
      at: z.int(),
      jobId: z.int().optional(),
      label: z.string().optional(),
      reason: z.string().optional(),
    }),
  ),
  page: pageSchema,
});
export const boardSchema = z.object({
  members: z.array(z.object({ memberId: z.string(), score: z.int(), rank: z.int() })),
  page: pageSchema,
});
export const namesSchema = z.object({ names: z.record(z.string(), z.string().optional()) });
export const tokensSchema = z.object({
  tokens: z.array(z.object({ id: z.string(), name: z.string().optional(), createdAt: z.int() })),
});

export const MEMBER_ROUTES: Route[] = [
  route({
    at: 'GET /api/me',
    summary: 'Who is asking',
    isPublic: true,
    output: meSchema,
    run: (_, { services, actor, name, isStranger, gate }) => ({
      member: isStranger ? null : { ...actor, name, balance: services.accounts.balanceOf(actor.id) },
      isPersonal: gate.isPersonal,
    }),
  }),
  route({
    at: 'GET /api/history',
    summary: "A member's finished jobs, the latest first",
    input: z.object({ memberId: memberId.optional(), page }),
    output: historySchema,
    run: (input, { services, actor }) => showHistory(services, actor, input),
  }),
  route({
    at: 'GET /api/score',
    summary: "A member's balance, rank and ledger, the latest entry first",
    input: z.object({ memberId: memberId.optional(), page }),
    output: scoreSchema,
    run(input, { services, actor }) {
      const { balance, board, entries, memberId } = showScore(services, actor, input);
      const page = pageOf(input.page, entries.length, LEDGER_PAGE);
      return {
        balance,
        rank: board.find(memberId)?.rank,
        entries: entries.toReversed().slice(page.start, page.start + page.size),
        page,
      };
    },
  }),
  route({
    at: 'GET /api/leaderboard',
    summary: 'Members by the EXP that they have earned, or by their quants',
    isPublic: true,
    input: z.object({ by: z.enum(RANKINGS).default('exp'), page }),
    output: boardSchema,
    run(input, { services, actor }) {
      const board = showLeaderboard(services, actor, input);
      const page = pageOf(input.page, Math.min(board.size, (LAST_BOARD_PAGE + 1) * BOARD_PAGE), BOARD_PAGE);
      return { members: board.slice(page.start, page.size), page };
    },
  }),
  route({
    at: 'GET /api/names',
    summary: "Members' names in Discord, for a list of ids with commas between them",
    isPublic: true,
    input: z.object({
      ids: z
        .string()
        .transform((it) => it.split(','))
        .pipe(z.array(memberId).max(BOARD_PAGE)),
    }),
    output: namesSchema,
    run: async ({ ids }, { gate }) => ({
      names: Object.fromEntries(await Promise.all(ids.map(async (id) => [id, await gate.nameOf(id)] as const))),
    }),
  }),
  route({
    at: 'GET /api/tokens',
    summary: 'Your tokens. Only /token in Discord makes one',
    output: tokensSchema,
    run: (_, { services, actor }) => ({ tokens: listTokens(services, actor) }),
  }),
  route({
    at: 'DELETE /api/tokens/:id',
    summary: 'Revoke one of your tokens',
    input: z.object({ id: z.string() }),
    output: done,
    run: (input, { services, actor }) => revokeTokens(services, actor, input).then(() => DONE),
  }),
  route({
    at: 'DELETE /api/session',
    summary: 'End the session, or revoke the token, that this request comes with',
    output: done,
    async run(_, { services, credential, http }) {
      if (credential) await signOut(services, credential);
      deleteCookie(http, SESSION_COOKIE);
      return DONE;
    },
  }),
];
