import { scaleLinear, scaleLog } from 'd3-scale';
import { isClearlyCloser } from '../../formats/measurement.js';
import { sum, truncate } from '../../support/format.js';
import { type Position, edgeOf, placeLabels } from './labels.js';

export interface Chart {
  title: string;
  caption: string;
  points: ChartPoint[];
}

export interface ChartPoint {
  label: string;
  bytes: number;
  kl: number;
  /** The standard error, drawn as a bar to either side. */
  klError?: number;
  /** Each series has a colour and a line of its own, and is named in the legend. */
  series?: string;
}

// The type is large because a phone shows this at under half size. An opaque background suits either theme.
const WIDTH = 880;
const HEIGHT = 680;
const MARGIN = 28;
const PLOT = { right: WIDTH - MARGIN, top: 128, bottom: HEIGHT - 128 };
const COLOURS = { ink: '#1f2937', muted: '#556070', grid: '#e2e5ea' };
const SERIES_COLOURS = [
  { dot: '#4338ca', line: '#a5b4fc' },
  { dot: '#0f766e', line: '#5eead4' },
  { dot: '#c2410c', line: '#fdba74' },
  { dot: '#57534e', line: '#d6d3d1' },
] as const;
/** A log scale has no zero, and anything less is rounding noise. */
const KL_FLOOR = 1e-5;
/** With more points than this, only every second or third is labelled. */
const MAX_LABELS = 18;
/** Letter widths, in ems. */
const WIDTHS = [
  [/[ .,:;iljtfrI()/]/, 0.34],
  [/[mwMW]/, 0.95],
  [/[A-Z]/, 0.72],
  [/[a-z_-]/, 0.58],
] as const;

export function chartSvg({ title, caption, points: all }: Chart): string {
  const points = all.filter((it) => Number.isFinite(it.kl) && it.bytes > 0).sort((a, b) => a.bytes - b.bytes);
  if (points.length === 0) throw new RangeError('A chart needs at least one measured point.');
  const yAxis = klAxis(points.flatMap(rangeOf));
  const left = MARGIN + 12 + Math.max(...yAxis.ticks.map((it) => widthOf(it.name, 24)));
  const sizes = points.map((it) => it.bytes);
  const xAxis = sizeAxis(sizes, left);

  const size = points.length > 8 ? 22 : 27;
  const frame = { width: PLOT.right - left, height: PLOT.bottom - PLOT.top + 16 };
  const dots = points.map((point) => {
    const name = truncate(point.label, 16);
    const box = { width: widthOf(name, size) * 1.05, height: size + 2 };
    return { ...point, ...box, name, x: xAxis.at(point.bytes), y: yAxis.at(point.kl) };
  });
  const named = dots.filter(({ name }) => name !== '');
  const labels = placeLabels(
    named.filter((_, index) => index % Math.ceil(named.length / MAX_LABELS) === 0),
    { ...frame, x: left + frame.width / 2, y: (PLOT.top + PLOT.bottom) / 2 - 8 },
  );

  const series = [...new Set(all.map((it) => it.series))].map((name, index) => ({
    name,
    colours: SERIES_COLOURS[index % SERIES_COLOURS.length] ?? SERIES_COLOURS[0],
    members: dots.filter((it) => it.series === name),
  }));
  const gridLine = (...ends: Position[]): string => line(ends, COLOURS.grid, 2);
  const muted = `fill="${COLOURS.muted}"`;
  const bold = `fill="${COLOURS.ink}" font-weight="600"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}" font-family="Inter">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    fitted(title, 54, 34, bold),
    text('KL divergence from the source (lower is better)', { x: MARGIN, y: 94 }, 24, muted),
    ...yAxis.ticks.flatMap(({ name, at: y }) => [
      gridLine({ x: left, y }, { x: PLOT.right, y }),
      text(name, { x: left - 12, y: y + 8 }, 24, `${muted} text-anchor="end"`),
    ]),
    ...xAxis.ticks.flatMap(({ name, at: x }) => [
      gridLine({ x, y: PLOT.top }, { x, y: PLOT.bottom }),
      text(name, { x, y: PLOT.bottom + 34 }, 24, `${muted} text-anchor="middle"`),
    ]),
    text(xAxis.name, { x: (left + PLOT.right) / 2, y: PLOT.bottom + 66 }, 24, `${muted} text-anchor="middle"`),
    ...series.map(({ members, colours }) => line(frontierOf(members), colours.line, 4)),
    ...series.flatMap(({ name, colours }, index) => (name === undefined ? [] : legendRow(name, colours.dot, index))),
    ...labels.flatMap(({ name, box: { x, y, width, height } }) => [
      `<rect x="${x - width / 2}" y="${y - height / 2}" width="${width}" height="${height}" rx="6" fill="#fff"/>`,
      text(name, { x, y: y + size * 0.36 }, size, `${bold} text-anchor="middle"`),
    ]),
    ...labels.map((it) => line([it, edgeOf(it.box, it)], COLOURS.muted, 1.5)),
    ...series.flatMap(({ members, colours }) =>
      members.flatMap((it) => [...errorBar(it, yAxis, colours.dot), circle(it, colours.dot)]),
    ),
    fitted(caption, HEIGHT - 22, 23, muted),
    '</svg>',
  ].join('\n');
}

/** The line joins the points that no smaller one clearly beats. */
function frontierOf(dots: (ChartPoint & Position)[]): Position[] {
  return dots.filter((dot, index) => !dots.slice(0, index).some((it) => isClearlyCloser(it, dot)));
}

/** The ends of a point's error bar. On a log scale it cannot reach down to zero. */
function rangeOf({ kl, klError = 0 }: ChartPoint): number[] {
  return [Math.max(kl - klError, kl / 10), kl + klError];
}

function errorBar(point: ChartPoint & Position, axis: Axis, colour: string): string[] {
  if (!point.klError) return [];
  const ends = rangeOf(point).map((kl) => ({ x: point.x, y: axis.at(kl) }));
  const caps = ends.map(({ x, y }) => [
    { x: x - 13, y },
    { x: x + 13, y },
  ]);
  return [ends, ...caps].map((spots) => line(spots, colour, 2.5));
}

/** It stands at the top right, which a falling curve leaves free. */
function legendRow(name: string, colour: string, index: number): string[] {
  const spot = { x: PLOT.right - 16, y: PLOT.top + 26 + 32 * index };
  const style = `fill="${COLOURS.ink}" text-anchor="end"`;
  return [circle(spot, colour), text(truncate(name, 32), { x: spot.x - 18, y: spot.y + 8 }, 22, style)];
}

function circle({ x, y }: Position, colour: string): string {
  return `<circle cx="${x}" cy="${y}" r="9" fill="${colour}" stroke="#fff" stroke-width="2"/>`;
}

interface Axis {
  at: (value: number) => number;
  ticks: { name: string; at: number }[];
}

function klAxis(values: number[]): Axis {
  const floored = (kl: number): number => Math.max(KL_FLOOR, kl);
  const low = Math.floor(Math.log10(floored(Math.min(...values) / 1.2)));
  const high = Math.ceil(Math.log10(floored(Math.max(...values)) * 1.2));
  // The lowest grid line is set off from the edge, to leave room for a point on it.
  const scale = scaleLog([10 ** low, 10 ** high], [PLOT.bottom - 14, PLOT.top]);
  const steps = high - low > 2 ? [1] : [1, 2, 5];
  const ticks = Array.from({ length: high - low + 1 }, (_, index) => low + index)
    .flatMap((power) => (power === high ? [1] : steps).map((step) => Number(`${step}e${power}`)))
    .map((value) => ({ name: `${value === KL_FLOOR ? '≤' : ''}${value}`, at: scale(value) }));
  return { at: (kl) => scale(floored(kl)), ticks };
}

function sizeAxis(sizes: number[], left: number): Axis & { name: string } {
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  const [unit, unitBytes] = most >= 1e9 ? ['GB', 1e9] : ['MB', 1e6];
  const room = Math.max((most - least) * 0.1, most * 0.03);
  const domain = [Math.max(0, least - room), most + room * 1.5].map((it) => it / unitBytes);
  const scale = scaleLinear(domain, [left, PLOT.right - 16]);
  const ticks = scale.ticks(5).map((value) => ({ name: scale.tickFormat(5)(value), at: scale(value) }));
  return { name: `Size (${unit})`, at: (bytes) => scale(bytes / unitBytes), ticks };
}

/** Draws a line of text, shrinking and then truncating it to fit the chart's width. */
function fitted(words: string, y: number, size: number, style: string): string {
  const room = WIDTH - 2 * MARGIN;
  const smaller = Math.max(size * 0.8, Math.min(size, room / widthOf(words, 1)));
  let length = Math.min(words.length, 200);
  while (widthOf(truncate(words, length), smaller) > room + 1) length--;
  return text(truncate(words, length), { x: MARGIN, y }, smaller, style);
}

/** An estimate for Inter that errs on the wide side. */
function widthOf(words: string, size: number): number {
  return size * sum(Array.from(words, (letter) => WIDTHS.find(([kind]) => kind.test(letter))?.[1] ?? 0.64));
}

function text(words: string, { x, y }: Position, size: number, style: string): string {
  const escaped = words.replace(/\p{C}/gu, ' ').replace(/[&<>]/g, (it) => `&#${it.charCodeAt(0)};`);
  return `<text x="${x}" y="${y}" font-size="${size}" ${style}>${escaped}</text>`;
}

function line(spots: Position[], colour: string, width: number): string {
  const points = spots.map(({ x, y }) => `${x},${y}`).join(' ');
  return `<polyline points="${points}" fill="none" stroke="${colour}" stroke-width="${width}" stroke-linejoin="round"/>`;
}
