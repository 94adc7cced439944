import { expect, test } from 'vitest';
import { chartRenderer } from '../../src/publishing/chart/render.js';
import { overlap, placeLabels } from '../../src/publishing/chart/labels.js';
import { chartSvg } from '../../src/publishing/chart/svg.js';

const renderChart = chartRenderer();

const chartOf = (kls, title = 'Model') => ({
  title,
  caption: '',
  points: kls.map((kl, index) => ({ label: `Q${index}`, bytes: (index + 1) * 1e9, kl })),
});

test('a chart is a PNG that shows its words, whatever they are', async () => {
  const [plain, odd] = await Promise.all(['Model', '</text> & \0'].map((title) => renderChart(chartOf([0], title))));
  expect(plain.subarray(1, 4).toString()).toBe('PNG');
  expect(plain.equals(odd)).toBe(false);
});

test.each([[[0]], [[0, 0]], [[12, 0.1, -1e-9]]])('the KLs %j all land inside the picture', (kls) => {
  const dots = [...chartSvg(chartOf(kls)).matchAll(/cx="(.*?)" cy="(.*?)"/g)];
  expect(dots.filter(([, x, y]) => +x > 0 && +x < 880 && +y > 100 && +y < 580)).toHaveLength(kls.length);
});

test('sixteen crowded labels do not cover each other', () => {
  const labels = Array.from({ length: 16 }, (_, index) => ({
    x: 150 + index * 25,
    y: 80 + index * 15,
    width: 95,
    height: 24,
  }));
  const boxes = placeLabels(labels, { x: 360, y: 220, width: 720, height: 440 }).map((it) => it.box);
  expect(boxes.flatMap((a) => boxes.filter((b) => a !== b && overlap(a, b) > 0))).toEqual([]);
});

test('a chart with no finite point is refused', async () => {
  await expect(renderChart(chartOf([NaN]))).rejects.toThrow('at least one measured point');
});

test('hundreds of points are all drawn, and only as many named as fit', () => {
  const svg = chartSvg(chartOf(Array.from({ length: 200 }, (_, index) => 0.97 ** index)));
  expect(svg.match(/<circle/g)).toHaveLength(200);
  expect(svg.match(/>Q\d+</g)).toHaveLength(17);
});

test('each point has its error bar, and the line drops a point only for a smaller one that is clearly closer', () => {
  const linesOf = (klError) => {
    const points = chartOf([0.1, 0.11, 0.01]).points.map((it) => ({ ...it, klError }));
    const lines = [...chartSvg({ title: '', caption: '', points }).matchAll(/points="(.*?)".*stroke-width="(.*?)"/g)];
    const withWidth = (width) => lines.filter((it) => it[2] === width).map((it) => it[1].split(' '));
    return { bars: withWidth('2.5').length / 3, joined: withWidth('4')[0].length };
  };
  expect(linesOf(0.001)).toEqual({ bars: 3, joined: 2 });
  expect(linesOf(0.009)).toEqual({ bars: 3, joined: 3 });
});
