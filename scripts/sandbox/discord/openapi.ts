import { existsSync, readFileSync } from 'node:fs';
import { Ajv2020 } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { z } from 'zod';
import type { Clock } from './clock.js';
import { apiError } from './errors.js';

/** Throws if Discord's own description of a route does not allow this JSON body. */
export type BodyCheck = (method: string, template: string, body: unknown) => void;

const documentSchema = z.looseObject({ paths: z.record(z.string(), z.record(z.string(), z.unknown())) });
const withBodySchema = z.object({ requestBody: z.object({}) });

type Description = { document: z.infer<typeof documentSchema>; ajv: Ajv2020 };
/** Kept for the life of the process: compiling the routes takes a second, and a test run starts many servers. */
const compiled = new Map<string, Description>();

/** Undefined when there is no such file. A route is compiled on first use, with deadlines on hold meanwhile. */
export function loadOpenApi(file: string | URL, clock: Clock): BodyCheck | undefined {
  if (!existsSync(file)) return undefined;
  const { document, ajv } = compiled.get(String(file)) ?? compile(file);
  compiled.set(String(file), { document, ajv });

  return (method, template, body) => {
    const verb = method.toLowerCase();
    if (!withBodySchema.safeParse(document.paths[template]?.[verb]).success) return;
    const steps = ['paths', template, verb, 'requestBody', 'content', 'application/json', 'schema'];
    const pointer = steps.map((step) => encodeURIComponent(step.replaceAll('/', '~1'))).join('/');
    const errors = clock.stall(() =>
      ajv.validate(`discord#/${pointer}`, asDescribed(body)) ? [] : (ajv.errors ?? []),
    );
    const lines = new Set(errors.map(({ instancePath, message }) => `body${instancePath} ${message ?? 'is invalid'}`));
    if (lines.size > 0) throw apiError('invalidBody', `by the OpenAPI description, ${[...lines].join('; ')}`);
  };
}

function compile(file: string | URL): Description {
  const document = documentSchema.parse(JSON.parse(readFileSync(file, 'utf8')));
  const ajv = new Ajv2020({
    strict: false,
    // A union's first error is often about the wrong branch.
    allErrors: true,
    // These make compiling several times quicker.
    meta: false,
    validateSchema: false,
    inlineRefs: false,
    code: { optimize: false },
    formats: { snowflake: true, nonce: true },
  });
  formats.default(ajv);
  ajv.addSchema(document, 'discord');
  return { document, ajv };
}

/** The description types a command's permissions as an integer, though Discord documents and takes a string. */
function asDescribed(body: unknown): unknown {
  return JSON.parse(JSON.stringify(body ?? null), (key, value: unknown) =>
    key === 'default_member_permissions' && typeof value === 'string' ? Number(value) : value,
  );
}
