import { expect, test } from 'vitest';
import { safeSvg } from '../../src/discord/drawing/sanitize.js';
import { toPng } from '../../src/publishing/chart/png.js';

const DOT = '<circle r="5"/>';
const inside = (answer) => safeSvg(answer, 100)?.replace(/^<svg[^>]*>|<\/svg>$/g, '');

test.each([
  ['talk and a fence around it', `Sure!\n\`\`\`svg\n<svg>${DOT}</svg>\n\`\`\` <rect/>`],
  ['an end that was cut off', `<svg>${DOT}<path d="M0 0 L`],
  ['a script and a handler', `<svg><script>alert(1)</script><circle onload="x()" r='5'/></svg>`],
  [
    'a file and a link',
    `<svg><image href="/etc/hostname"/><use href="#a"/><circle r="5" fill="url(http://a/b)"/></svg>`,
  ],
  ['an entity', `<!DOCTYPE svg [<!ENTITY a "b">]><svg><circle r="5" id="&a;"/>&a;</svg>`],
  [
    'costly effects',
    `<svg><filter><rect/></filter><circle r="5" filter="url(#f)" style="stroke-dasharray:.001"/></svg>`,
  ],
  ['a stray closing tag and a comment', `<svg></g><!-- <rect/> -->${DOT}</svg>`],
])('of a picture with %s, only the shape is left', (_, answer) => {
  expect(inside(answer)).toBe('<circle r="5"></circle>');
});

test('gradients and text stay, and a huge picture is drawn at our size', () => {
  const body = '<linearGradient id="a"><stop offset="0"></stop></linearGradient><text fill="url(#a)">Hi</text>';
  expect(inside(`<svg>${body}</svg>`)).toBe(body);
  const png = Buffer.from(toPng(safeSvg(`<svg width="99999999" height="5px">${body}`, 100)));
  expect([png.readUInt32BE(16), png.readUInt32BE(20)]).toEqual([100, 100]);
});

test.each(['I cannot draw.', '<svg></svg>', `<svg>${'<g>'.repeat(5000)}${DOT}`])(
  'an answer without a picture gives none',
  (answer) => {
    expect(safeSvg(answer, 100)).toBeUndefined();
  },
);
