import { z } from 'zod';
import { packageVersion } from '../support/package.js';
import { errorSchema } from './errors.js';
import { type Route, partsOfRoute } from './route.js';

export function describeApi(routes: readonly Route[], url: string | undefined): Record<string, unknown> {
  const paths: Record<string, Record<string, unknown>> = {};
  for (const route of routes) {
    const { method, path } = partsOfRoute(route);
    (paths[path.replace(/:(\w+)(\{.*})?/g, '{$1}')] ??= {})[method.toLowerCase()] = operationOf(route);
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Quantsmith', version: packageVersion() },
    servers: [{ url: url ?? '/' }],
    security: [{ token: [] }],
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer', description: 'From /token in Discord.' } },
    },
    paths,
  };
}

function operationOf(route: Route): object {
  const { method, path } = partsOfRoute(route);
  const input = route.input ?? z.object({});
  const { properties = {}, required = [], ...rest } = schemaOf(input, 'input');
  const isInPath = (name: string): boolean => new RegExp(`:${name}\\b`).test(path);
  const [inBody, others] = [true, false].map((wanted) =>
    Object.entries(properties).filter(([name]) => (method === 'POST' && !isInPath(name)) === wanted),
  );
  const body = {
    ...rest,
    properties: Object.fromEntries(inBody ?? []),
    required: required.filter((it) => !isInPath(it)),
  };

  return {
    summary: route.summary,
    parameters: others?.map(([name, schema]) => ({
      name,
      in: isInPath(name) ? 'path' : 'query',
      required: isInPath(name) || required.includes(name),
      schema,
    })),
    requestBody: inBody?.length ? { required: body.required.length > 0, content: json(body) } : undefined,
    responses: {
      [route.status ?? 200]: {
        description: 'Done.',
        content: contentOf(route),
      },
      default: { description: 'A refusal or a failure.', content: json(schemaOf(errorSchema, 'output')) },
    },
  };
}

function contentOf({ output, streams }: Route): object {
  const schema = schemaOf(output, 'output');
  // OpenAPI 3.1 has no key of its own for what each event holds.
  if (streams === 'always') return { 'text/event-stream': { 'x-itemSchema': schema } };
  return { ...json(schema), ...(streams && { 'text/event-stream': {} }) };
}

function json(schema: object): object {
  return { 'application/json': { schema } };
}

function schemaOf(schema: z.ZodType, io: 'input' | 'output'): z.core.JSONSchema.BaseSchema {
  return { ...z.toJSONSchema(schema, { io, unrepresentable: 'any' }), $schema: undefined };
}
