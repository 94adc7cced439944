import { apiError } from './errors.js';
import { ATTACHMENT_LIMIT_BYTES } from './interaction.js';
import type { Upload } from './message-rules.js';

const REQUEST_LIMIT_BYTES = 25 * 2 ** 20;

/** Reads JSON, or a multipart form of `payload_json` and `files[n]`. */
export async function decodeBody(bytes: Buffer, contentType = ''): Promise<{ body: unknown; files: Upload[] }> {
  if (bytes.length > REQUEST_LIMIT_BYTES) throw apiError('tooLarge', 'the request is over 25 MiB');
  if (bytes.length === 0) return { body: undefined, files: [] };
  if (contentType.startsWith('application/json')) return { body: parseJson(bytes.toString()), files: [] };

  const response = new Response(bytes, { headers: { 'content-type': contentType } });
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- discouraged for buffering, which is done already
  const form = await response.formData().catch(() => {
    throw apiError('invalidBody', 'the body is neither JSON nor a form');
  });
  let body: unknown = {};
  const files: Upload[] = [];
  for (const [field, value] of form) {
    const id = /^files\[(\d+)]$/.exec(field)?.[1];
    if (typeof value === 'string' && field === 'payload_json') body = parseJson(value);
    else if (typeof value === 'string' || id === undefined) throw apiError('invalidBody', `unknown field ${field}`);
    else if (value.size > ATTACHMENT_LIMIT_BYTES) throw apiError('tooLarge', `${value.name} is over 10 MiB`);
    else files.push({ id, name: value.name, data: Buffer.from(await value.arrayBuffer()) });
  }
  return { body, files };
}

function parseJson(json: string): unknown {
  try {
    return JSON.parse(json, (_key, value: unknown) => {
      if (typeof value === 'string' && /\p{Surrogate}/u.test(value)) throw new Error('half of a surrogate pair');
      return value;
    });
  } catch (error) {
    throw apiError('invalidBody', `the JSON is malformed (${String(error)})`);
  }
}
