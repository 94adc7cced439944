import type { z } from 'zod';
import type { ErrorBody } from '../errors.js';
import type * as openai from '../openai/routes.js';
import type * as admin from '../routes/admin.js';
import type * as jobs from '../routes/jobs.js';
import type * as members from '../routes/members.js';
import type * as quants from '../routes/quants.js';

// The server checks each answer against its schema, so the page takes only their types.
export type { JobDetail } from '../../operations/shared/job-detail.js';
export type { ModelPage } from '../../operations/show-model.js';
export type Queue = z.infer<typeof jobs.queueSchema>;
export type Submitted = z.infer<typeof jobs.submittedSchema>;
export type Preview = z.infer<typeof jobs.previewSchema>;
export type Cancellation = z.infer<typeof jobs.cancellationSchema>;
export type Catalogue = z.infer<typeof quants.catalogueSchema>;
export type Offer = z.infer<typeof quants.offerSchema>;
export type Me = z.infer<typeof members.meSchema>;
export type History = z.infer<typeof members.historySchema>;
export type Score = z.infer<typeof members.scoreSchema>;
export type Board = z.infer<typeof members.boardSchema>;
export type Names = z.infer<typeof members.namesSchema>;
export type Tokens = z.infer<typeof members.tokensSchema>;
export type Blocks = z.infer<typeof admin.blocksSchema>;
export type Watches = z.infer<typeof admin.watchesSchema>;
export type Usage = z.infer<typeof admin.usageSchema>;
export type FailureLog = z.infer<typeof admin.logSchema>;
export type Diagnostics = z.infer<typeof admin.diagnosticsSchema>;
export type Models = z.infer<typeof openai.modelsSchema>;

export type Fields = Record<string, string | number | boolean | undefined>;

export class ApiError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** Paths have no leading slash, as a proxy may serve the page under a path of its own. */
export async function send(path: string, init: RequestInit): Promise<Response> {
  const response = await fetch(path, { ...init, headers: { 'content-type': 'application/json' } }).catch(() => {
    throw new ApiError('unreachable', 'The server cannot be reached. Check your connection, and try again.');
  });
  if (response.ok) return response;
  const body = (await response.json().catch(() => undefined)) as Partial<ErrorBody> | undefined;
  throw new ApiError(body?.error?.code ?? 'failed', body?.error?.message ?? `The server answered ${response.status}.`);
}

export async function get<Answer>(path: string): Promise<Answer> {
  return (await send(path, {})).json() as Promise<Answer>;
}

export async function post<Answer>(path: string, body: Fields = {}): Promise<Answer> {
  return (await send(path, { method: 'POST', body: JSON.stringify(body) })).json() as Promise<Answer>;
}

export async function remove(path: string): Promise<void> {
  await send(path, { method: 'DELETE' });
}

export function withQuery(path: string, fields: Fields): string {
  const pairs = Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));
  return pairs.length === 0 ? path : `${path}?${new URLSearchParams(pairs).toString()}`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
