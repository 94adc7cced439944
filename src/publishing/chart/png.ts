import { createRequire } from 'node:module';
import { Resvg } from '@resvg/resvg-js';

const { resolve } = createRequire(import.meta.url);
const fontFiles = ['400Regular', '600SemiBold'].map((it) => resolve(`@expo-google-fonts/inter/${it}/Inter_${it}.ttf`));

/** It blocks. All text is set in Inter. */
export function toPng(svg: string): Uint8Array {
  const image = new Resvg(svg, { font: { fontFiles, loadSystemFonts: false, defaultFontFamily: 'Inter' } }).render();
  // The library's buffer belongs to this thread, so it is copied.
  return Uint8Array.from(image.asPng());
}
