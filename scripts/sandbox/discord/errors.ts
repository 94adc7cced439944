import { z } from 'zod';

/** Discord's errors, as HTTP status, JSON code and message. */
const ERRORS = {
  unauthorized: [401, 0, '401: Unauthorized'],
  unknownRoute: [404, 0, '404: Not Found'],
  unknownApplication: [404, 10002, 'Unknown Application'],
  unknownChannel: [404, 10003, 'Unknown Channel'],
  unknownGuild: [404, 10004, 'Unknown Guild'],
  unknownMember: [404, 10007, 'Unknown Member'],
  unknownMessage: [404, 10008, 'Unknown Message'],
  unknownRole: [404, 10011, 'Unknown Role'],
  unknownUser: [404, 10013, 'Unknown User'],
  unknownWebhook: [404, 10015, 'Unknown Webhook'],
  unknownInteraction: [404, 10062, 'Unknown interaction'],
  tooManyCommands: [400, 30034, 'Too many new commands today'],
  tooLarge: [413, 40005, 'Request entity too large'],
  sendToForum: [400, 40058, 'Cannot send a message in a forum channel'],
  alreadyAnswered: [400, 40060, 'Interaction has already been acknowledged'],
  missingAccess: [403, 50001, 'Missing Access'],
  emptyMessage: [400, 50006, 'Cannot send an empty message'],
  notTextChannel: [400, 50008, 'Cannot send messages in a non-text channel'],
  missingPermissions: [403, 50013, 'Missing Permissions'],
  wrongChannelType: [400, 50024, 'Cannot execute action on this channel type'],
  invalidWebhookToken: [401, 50027, 'Invalid Webhook Token'],
  invalidBody: [400, 50035, 'Invalid Form Body'],
  threadArchived: [400, 50083, 'Thread is archived'],
  threadExists: [400, 160004, 'A thread has already been created for this message'],
  threadLocked: [403, 160005, 'Thread is locked'],
} as const;

/** An error response. `violation` is set when the bot is to blame rather than the state of the server, and says why. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    readonly code: number,
    message: string,
    readonly violation?: string,
  ) {
    super(violation === undefined ? message : `${message}: ${violation}`);
  }
}

export class RateLimited extends ApiError {
  constructor(
    readonly retryAfterSeconds: number,
    readonly scope: 'user' | 'global' | 'shared',
    code = 0,
  ) {
    super(429, code, 'You are being rate limited.');
  }
}

export function apiError(name: keyof typeof ERRORS, violation?: string): ApiError {
  const [status, code, message] = ERRORS[name];
  return new ApiError(status, code, message, violation);
}

export function parseBody<T>(schema: z.ZodType<T>, body: unknown): T {
  const result = schema.safeParse(body);
  if (!result.success) throw apiError('invalidBody', z.prettifyError(result.error));
  return result.data;
}
