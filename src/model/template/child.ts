// Renders a chat template. That is a stranger's code, so it runs in a process that can be limited and stopped.
import { json } from 'node:stream/consumers';
import { renderTemplate } from './jinja.js';

const { template, variables } = (await json(process.stdin)) as { template: string; variables: Record<string, unknown> };
process.stdout.write(renderTemplate(template, { ...variables, strftime_now: () => '{date}' }));
