import type { Context } from 'hono';
import { z } from 'zod';
import type { Services } from '../operations/services.js';
import { Refusal } from '../support/errors.js';
import { plural, truncate } from '../support/format.js';
import { parseJson } from '../support/text.js';
import type { Caller, Gate } from './gate.js';
import { MAX_BODY_BYTES } from './limits.js';

export interface Call extends Caller {
  services: Services;
  gate: Gate;
  http: Context;
  isStranger: boolean;
  /** For an answer that lasts. It throws once the caller may no longer have it. */
  identifyAgain: () => Promise<Caller>;
}

interface Declaration<Input extends z.ZodObject, Output extends z.ZodType> {
  /** Such as `GET /api/jobs/:id`. */
  at: `${'GET' | 'POST' | 'DELETE'} /${string}`;
  summary: string;
  /** Open to strangers under `WEB_PUBLIC`. */
  isPublic?: true;
  /** It asks the Hub, so strangers share one answer for a while. */
  isCostly?: true;
  /** The path's parameters, with the body of a POST and the query of anything else. */
  input?: Input;
  /** Whatever it does not list is left out of the answer. */
  output: Output;
  status?: 201;
  /** When it answers with server-sent events. */
  streams?: 'always' | 'on request';
  run(input: z.output<Input>, call: Call): Promise<z.input<Output> | Response> | z.input<Output> | Response;
}

export type Route = Declaration<z.ZodObject, z.ZodType>;

/** One declaration gives the handler, the checks on both sides of it, and its part of the OpenAPI description. */
export function route<Input extends z.ZodObject, Output extends z.ZodType>(
  declaration: Declaration<Input, Output>,
): Route {
  return declaration;
}

export function partsOfRoute({ at }: Route): { method: string; path: string } {
  const [method = '', path = ''] = at.split(' ');
  return { method, path };
}

export async function inputOf(route: Route, { req }: Context): Promise<z.output<z.ZodObject>> {
  const given = req.method === 'POST' ? await bodyOf(req.raw) : req.query();
  const { data, error } = (route.input ?? z.object({})).safeParse({ ...given, ...req.param() }, { error: boundOf });
  if (data) return data;
  const [issue] = error.issues;
  const where = issue?.path.length ? `${issue.path.join('.')}: ` : '';
  throw new Refusal('invalid_request', truncate(`${where}${issue?.message ?? ''}`, 300).replace(/\.?$/, '.'), {
    advice: issue?.code.startsWith('too_') ? undefined : '/api/openapi.json describes every route.',
  });
}

/** People meet these in the page's forms, where zod's own words are hard to read. */
function boundOf(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== 'too_small' && issue.code !== 'too_big') return undefined;
  const unit = issue.origin === 'string' ? 'character' : issue.origin === 'array' ? 'item' : undefined;
  const [words, bound] =
    issue.code === 'too_small'
      ? [issue.inclusive ? 'at least' : 'more than', Number(issue.minimum)]
      : [issue.inclusive ? 'at most' : 'less than', Number(issue.maximum)];
  return unit ? `must have ${words} ${plural(bound, unit)}` : `must be ${words} ${bound}`;
}

/** A form on another site cannot send JSON's content type. */
async function bodyOf(request: Request): Promise<object> {
  const text = await textOf(request);
  if (text.trim() === '') return {};
  if (!/^application\/json\b/i.test(request.headers.get('content-type') ?? ''))
    throw new Refusal('not_json', 'Send the body as JSON, with Content-Type: application/json.');
  const body = parseJson(z.record(z.string(), z.unknown()), text);
  if (!body) throw new Refusal('invalid_request', 'The body is not a JSON object. Check its quotes and commas.');
  return body;
}

/** Hono's own limit copies the request, which fails for one that states no length. */
async function textOf({ body }: Request): Promise<string> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (body?.values({ preventCancel: true }) ?? []) as AsyncIterable<Uint8Array>) {
    bytes += chunk.length;
    if (bytes <= MAX_BODY_BYTES) chunks.push(chunk);
    // A client that is cut off while it sends would not see the reason, so a little more is read and dropped.
    else if (bytes > 32 * MAX_BODY_BYTES) break;
  }
  if (bytes > MAX_BODY_BYTES)
    throw new Refusal('body_too_large', `A body may have ${MAX_BODY_BYTES / 1024} KiB. Send less.`);
  return new TextDecoder().decode(Buffer.concat(chunks));
}
