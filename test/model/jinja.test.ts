import { expect, test } from 'vitest';
import { renderTemplate } from '../../src/model/template/jinja.js';
import TEMPLATES from './templates.json' with { type: 'json' };

// The contract suite checks these expectations against transformers.
test.each(TEMPLATES)('%s renders as in Python', (template, expected) => {
  expect(renderTemplate(template, {})).toBe(expected);
});

test.each([
  ["{{ raise_exception('No system role') }}", 'No system role'],
  ['{{ range(1000000) | length }}', 'at most'],
  ["{{ '{}'.format() }}", 'Cannot format'],
])('%s fails as in Python', (template, why) => {
  expect(() => renderTemplate(template, {})).toThrow(why);
});
