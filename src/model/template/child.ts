// Renders a chat template. That is a stranger's code, so it runs in a process that can be limited and stopped.
import { json } from 'node:stream/consumers';
import { renderTemplate } from './jinja.js';

const { template, variableSets, date } = (await json(process.stdin)) as {
  template: string;
  variableSets: Record<string, unknown>[];
  date?: string;
};
const fixedDate = date !== undefined && { strftime_now: () => date };
process.stdout.write(JSON.stringify(variableSets.map((it) => renderTemplate(template, { ...it, ...fixedDate }))));
