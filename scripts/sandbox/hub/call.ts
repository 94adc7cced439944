import type { IncomingHttpHeaders } from 'node:http';
import { z } from 'zod';
import type { Accounts, Token } from './accounts.js';
import type { Blobs } from './blobs.js';
import type { FaultKind } from './faults.js';
import type { Journal } from './journal.js';
import { Violation } from './rejection.js';
import type { Repos } from './repos.js';
import type { Signer } from './signer.js';

/** What a test may change at any time through `hub.settings`. */
export interface HubSettings {
  latencyMs: number;
  connectionBytesPerSecond: number;
  totalBytesPerSecond: number;
  /** Entries in a page of a listing. */
  pageSize: number;
  /** A larger upload goes in parts of this size. */
  partBytes: number;
  /** What the account may store in all. */
  quotaBytes: number;
  /** Sent with every answer, as `X-HF-Warning`. */
  warning?: string;
  /** Requests allowed in five minutes. */
  rateLimits: { api: number; resolvers: number };
}

export interface Collection {
  slug: string;
  title: string;
  description: string | undefined;
  owner: { name: string };
  private: boolean;
  items: { _id: string; type: 'model'; id: string; position: number; note?: { text: string } }[];
}

/** Everything that the Hub and its storage host know. */
export interface World {
  url: string;
  storageUrl: string;
  settings: HubSettings;
  accounts: Accounts;
  blobs: Blobs;
  repos: Repos;
  collections: Collection[];
  signer: Signer;
  journal: Journal;
}

/** One request, as a route sees it. */
export interface Call {
  world: World;
  method: string;
  url: URL;
  headers: IncomingHttpHeaders;
  token: Token | undefined;
  body: AsyncIterable<Buffer>;
  /** A named group of the route's pattern, decoded; empty if it did not take part. */
  param(name: string): string;
  /** Uses up one turn of a planned fault of this kind, if one matches. */
  suffers(kind: FaultKind): boolean;
}

export interface Reply {
  status?: number;
  headers?: Record<string, string | number>;
  json?: unknown;
  xml?: string;
  file?: { location: string; start: number; length: number };
}

export type Route = [methods: string, pattern: string, handle: (call: Call) => Reply | Promise<Reply>];

/** Parts of route patterns. */
export const ID = '(?<id>[^/]+/[^/]+)';
export const REVISION = '(?<revision>[^/]+)';

export async function readText(call: Call): Promise<string> {
  const chunks: Buffer[] = [];
  for await (const chunk of call.body) chunks.push(chunk);
  return Buffer.concat(chunks).toString();
}

export async function readJson<T>(call: Call, schema: z.ZodType<T>): Promise<T> {
  if (!call.headers['content-type']?.includes('json')) throw new Violation('The body is not declared as JSON');
  return parseJson(await readText(call), schema);
}

export function parseJson<T>(text: string, schema: z.ZodType<T>): T {
  try {
    return schema.parse(JSON.parse(text));
  } catch (error) {
    throw new Violation(error instanceof z.ZodError ? z.prettifyError(error) : 'The body is not JSON');
  }
}

/** One page of a listing, with a link to the next. */
export function page({ url, world }: Call, items: unknown[]): Reply {
  const start = Number(url.searchParams.get('cursor'));
  const end = start + Math.min(world.settings.pageSize, Number(url.searchParams.get('limit') ?? Infinity));
  const next = new URL(url);
  next.searchParams.set('cursor', String(end));
  return { json: items.slice(start, end), headers: end < items.length ? { link: `<${next.href}>; rel="next"` } : {} };
}
