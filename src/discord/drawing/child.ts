// Turns the SVG on stdin into a PNG. The renderer can hang or abort on a strange picture, so it has its own process.
import { text } from 'node:stream/consumers';
import { toPng } from '../../publishing/chart/png.js';

process.stdout.write(toPng(await text(process.stdin)));
