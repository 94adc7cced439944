// Each family writes a tool call in a way of its own. These are the ways that its servers parse.
import { z } from 'zod';
import { parseJson } from '../../support/text.js';

const callSchema = z.object({
  name: z.string(),
  arguments: z.unknown().optional(),
  parameters: z.unknown().optional(),
});
const argumentsSchema = z.record(z.string(), z.unknown());

/** Whether a reply holds a well-formed call of this tool, with its one argument. */
export function callsTool(reply: string, tool: string, argument: string): boolean {
  const hasArgument = (value: unknown): boolean =>
    argument in
    ((typeof value === 'string' ? parseJson(argumentsSchema, value) : argumentsSchema.safeParse(value).data) ?? {});
  // A thought may weigh a call without making it.
  const text = reply.replace(/<think>.*?(<\/think>|$)/s, '');
  for (const { value, before } of objectsIn(text)) {
    const call = callSchema.safeParse(value).data;
    // The name is in the object, as for Qwen and Llama, or shortly before it, as for Mistral, DeepSeek and gpt-oss.
    if (
      call
        ? call.name === tool && hasArgument(call.arguments ?? call.parameters)
        : before.includes(tool) && hasArgument(value)
    )
      return true;
  }
  return [
    `<function=${tool}>\\s*<parameter=${argument}>.*?</parameter>.*?</function>`,
    `<invoke name="${tool}">\\s*<parameter name="${argument}".*?</parameter>.*?</invoke>`,
    `<tool_call>${tool}\\s*<arg_key>${argument}</arg_key>\\s*<arg_value>.*?</arg_value>.*?</tool_call>`,
    `call:${tool}\\{${argument}:[^{}]+\\}`,
    `\\b${tool}\\(${argument}=("[^"]*"|'[^']*')\\)`,
  ].some((pattern) => new RegExp(pattern, 's').test(text));
}

/** Every JSON object in a text, with what stands just before it. */
function* objectsIn(text: string): Generator<{ value: unknown; before: string }> {
  for (const { index: start } of text.matchAll(/\{/g)) {
    for (let end = text.indexOf('}', start); end >= 0; end = text.indexOf('}', end + 1)) {
      const value = parseJson(argumentsSchema, text.slice(start, end + 1));
      if (!value) continue;
      yield { value, before: text.slice(Math.max(0, start - 80), start) };
      break;
    }
  }
}
