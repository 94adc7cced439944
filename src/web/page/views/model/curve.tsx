import { scaleLinear, scaleLog } from 'd3-scale';
import type { VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { formatBytes, formatKl } from '../../../../support/format.js';
import type { ModelPage } from '../../api.js';

const HEIGHT = 260;
const PIXELS_PER_TICK = 130;
const MARGIN = { left: 64, right: 48, top: 20, bottom: 28 };
/** A logarithmic scale has no zero. */
const LEAST_KL = 1e-5;

/** KL divergence against size, with a line for each format. The table beside it has the same figures. */
export function Curve({ variants, pick }: Pick<ModelPage, 'variants' | 'pick'>): VNode | null {
  const [figure, width] = useWidth();
  const points = variants.flatMap((it) => (it.kl === undefined ? [] : { ...it, kl: Math.max(LEAST_KL, it.kl) }));
  if (points.length < 2) return null;
  const [sizes, kls] = [points.map(({ bytes }) => bytes), points.map(({ kl }) => kl)];
  const x = scaleLinear([Math.min(...sizes) * 0.95, Math.max(...sizes) * 1.02], [MARGIN.left, width - MARGIN.right]);
  const y = scaleLog([Math.min(...kls) / 1.5, Math.max(...kls) * 1.5], [HEIGHT - MARGIN.bottom, MARGIN.top]);
  const tickCount = width / PIXELS_PER_TICK;
  // On a phone, round numbers might give only one.
  const sizeTicks = tickCount < 3 ? [...new Set([Math.min(...sizes), Math.max(...sizes)])] : x.ticks(tickCount);
  const formats = [...new Set(points.map(({ format }) => format))];
  return (
    <figure class="card">
      <div ref={figure}>
        <svg class="curve" viewBox={`0 0 ${width} ${HEIGHT}`} role="img" aria-label="KL divergence against size">
          {y
            .ticks(4)
            .filter((kl) => y.tickFormat(4)(kl) !== '')
            .map((kl) => (
              <g key={kl}>
                <line x1={MARGIN.left} x2={width} y1={y(kl)} y2={y(kl)} />
                <text x={MARGIN.left - 8} y={y(kl) + 4} text-anchor="end">
                  {Number(kl.toPrecision(1))}
                </text>
              </g>
            ))}
          {sizeTicks.map((bytes) => (
            <text key={bytes} x={x(bytes)} y={HEIGHT - 6} text-anchor="middle">
              {formatBytes(bytes)}
            </text>
          ))}
          {formats.map((format, at) => {
            const own = points.filter((it) => it.format === format);
            return (
              <g key={format} class={`colour-${at}`}>
                <polyline points={own.map(({ bytes, kl }) => `${x(bytes)},${y(kl)}`).join(' ')} />
                {own.map(({ id, label, bytes, kl, isComparable }) => (
                  <g key={id} transform={`translate(${x(bytes)} ${y(kl)})`}>
                    <title>{`${label}: ${formatBytes(bytes)}, KL ${formatKl(kl)}`}</title>
                    <circle r={id === pick ? 7 : 4} class={isComparable ? undefined : 'hollow'} />
                    <text {...(at % 2 ? { x: 6, y: 18, 'text-anchor': 'end' } : { x: 8, y: -8 })}>{label}</text>
                  </g>
                ))}
              </g>
            );
          })}
        </svg>
      </div>
      <figcaption class="row">
        KL divergence against size
        {formats.map((format, at) => (
          <span key={format} class={`key colour-${at}`}>
            {format}
          </span>
        ))}
        {points.some(({ isComparable }) => !isComparable) && (
          <span>A hollow point was measured on other text, so compare it only roughly.</span>
        )}
      </figcaption>
    </figure>
  );
}

/** The curve is drawn at the width that it has, so that all of it shows on a phone and its text keeps its size. */
function useWidth(): [ref: (element: Element | null) => void, width: number] {
  const [element, setElement] = useState<Element | null>(null);
  const [width, setWidth] = useState(720);
  useLayoutEffect(() => {
    if (!element) return undefined;
    const observer = new ResizeObserver(() => setWidth(element.clientWidth));
    observer.observe(element);
    return () => observer.disconnect();
  }, [element]);
  return [setElement, width];
}
