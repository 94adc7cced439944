import type { Upload } from '../message-rules.js';

export interface Call {
  /** The value of a `{name}` in the route's path, or an empty string. */
  param: (name: string) => string;
  query: URLSearchParams;
  body: unknown;
  files: Upload[];
}

/** Handlers by method and path, such as `GET /channels/{channel_id}`, spelt as in Discord's OpenAPI description. */
export type Routes = Record<string, (call: Call) => object | undefined>;
