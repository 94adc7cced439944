/** Plain shapes and text. What could fetch a file, run code or multiply the work of drawing is not among them. */
const ELEMENTS = new Set(
  'svg g defs path rect circle ellipse line polyline polygon text tspan linearGradient radialGradient stop'.split(' '),
);
const ATTRIBUTES =
  /^(id|d|points|[cfr]?[xy][12]?|d[xy]|r|width|height|viewBox|transform|offset|opacity|style|text-anchor|gradient(Units|Transform)|(fill|stop|font)(-[a-z]+)?|stroke(-(width|opacity|linecap|linejoin))?)$/;
/** A value may refer only to a gradient in the same picture. */
const SAFE_VALUE = /^(url\(#[\w-]+\)|(?!url|dash)[\w\s.,:;#%()+-])*$/i;
const TOKEN = /<!--.*?-->|<(\/?)([\w:-]+)([^<>]*)>|([^<]+)/gs;
const MAX_CHARACTERS = 50_000;
const MAX_DEPTH = 32;
const USUAL_SIZE = 300;

/**
 * Writes a square picture anew from the first SVG in a model's answer, with only what is listed above. Tags that the
 * model left open are closed. Gives nothing if no shape is left.
 */
export function safeSvg(answer: string, size: number): string | undefined {
  const start = answer.search(/<svg[\s>]/);
  if (start < 0) return undefined;
  const open: { name: string; isKept: boolean }[] = [];
  let [written, shapes] = ['', 0];
  const closeTo = (depth: number): void => {
    for (const { name, isKept } of open.splice(depth).reverse()) if (isKept) written += `</${name}>`;
  };

  for (const [, closing, name, rest = '', words] of answer.slice(start, start + MAX_CHARACTERS).matchAll(TOKEN)) {
    const parent = open.at(-1);
    if (words !== undefined && parent?.isKept && /^(text|tspan)$/.test(parent.name))
      written += words.replace(/[&>]|\p{C}/gu, ' ');
    if (name === undefined) continue;
    if (closing) {
      const depth = open.findLastIndex((it) => it.name === name);
      if (depth === 0) break;
      if (depth > 0) closeTo(depth);
      continue;
    }
    const isKept = ELEMENTS.has(name) && (parent?.isKept ?? true) && open.length < MAX_DEPTH;
    const attributes = attributesIn(rest);
    if (!parent) frame(attributes, size);
    if (isKept) written += `<${name}${[...attributes].map(([key, value]) => ` ${key}="${value}"`).join('')}>`;
    if (isKept && !/^(svg|g|defs|stop|\w+Gradient)$/.test(name)) shapes++;
    open.push({ name, isKept });
    if (rest.endsWith('/') && parent) closeTo(open.length - 1);
  }
  closeTo(0);
  return shapes > 0 ? written : undefined;
}

function attributesIn(tag: string): Map<string, string> {
  const found = [...tag.matchAll(/(?<=\s)([\w:-]+)\s*=\s*(["'])(.*?)\2/gs)];
  return new Map(
    found.flatMap(([, key = '', , value = '']) =>
      ATTRIBUTES.test(key) && SAFE_VALUE.test(value) ? [[key, value]] : [],
    ),
  );
}

/** The picture's own size only scales it, so a model cannot ask for a huge one. */
function frame(attributes: Map<string, string>, size: number): void {
  const [width, height] = ['width', 'height'].map(
    (key) => Number(attributes.get(key)?.replace('px', '')) || USUAL_SIZE,
  );
  if (!attributes.has('viewBox')) attributes.set('viewBox', `0 0 ${width} ${height}`);
  attributes.set('width', String(size)).set('height', String(size)).set('xmlns', 'http://www.w3.org/2000/svg');
}
