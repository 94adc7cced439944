import { execa } from 'execa';
import { inheritedEnvironment } from '../../process/environment.js';
import { packagePath } from '../../support/package.js';
import { safeSvg } from './sanitize.js';

const CELL = { picture: 360, margin: 16, caption: 44 };
const RENDER_TIMEOUT_MS = 20_000;

/** One PNG of the pictures in these answers, each under its label. */
export async function drawGrid(answers: { label: string; text: string }[]): Promise<Buffer | undefined> {
  if (answers.length === 0) return undefined;
  const { picture: size, margin, caption } = CELL;
  const columns = Math.ceil(Math.sqrt(answers.length));
  const [across, down] = [size + margin, size + margin + caption];
  const cells = [];
  for (const [at, { label, text }] of answers.entries()) {
    const svg = safeSvg(text, size);
    const png = svg === undefined ? undefined : await render(svg);
    const square = `width="${size}" height="${size}"`;
    cells.push(
      `<g transform="translate(${margin + (at % columns) * across} ${margin + caption + Math.floor(at / columns) * down})">`,
      `<text x="${size / 2}" y="-14" font-weight="600">${label.replace(/[^\w.-]/g, '')}</text>`,
      `<rect ${square} fill="#fff" stroke="#c9ced6"/>`,
      png
        ? `<image ${square} href="data:image/png;base64,${png.toString('base64')}"/>`
        : `<text x="${size / 2}" y="${size / 2}" fill="#556070">It drew nothing</text>`,
      '</g>',
    );
  }
  const frame = `width="${margin + columns * across}" height="${margin + Math.ceil(answers.length / columns) * down}"`;
  const style = 'font-family="Inter" font-size="26" text-anchor="middle" fill="#1f2937"';
  return render(
    `<svg xmlns="http://www.w3.org/2000/svg" ${frame} ${style}><rect ${frame} fill="#f3f4f6"/>${cells.join('')}</svg>`,
  );
}

async function render(svg: string): Promise<Buffer | undefined> {
  const { failed, stdout } = await execa(process.execPath, [packagePath('dist/discord/drawing/child.js')], {
    ...{ input: svg, encoding: 'buffer', stripFinalNewline: false },
    ...{
      env: inheritedEnvironment(),
      extendEnv: false,
      timeout: RENDER_TIMEOUT_MS,
      killSignal: 'SIGKILL',
      reject: false,
    },
  } as const);
  return failed ? undefined : Buffer.from(stdout);
}
