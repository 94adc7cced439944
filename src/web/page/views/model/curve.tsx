import { scaleLinear, scaleLog } from 'd3-scale';
import type { VNode } from 'preact';
import { formatBytes, formatKl } from '../../../../support/format.js';
import type { ModelPage } from '../../api.js';

const [WIDTH, HEIGHT] = [720, 260];
const MARGIN = { left: 64, right: 48, top: 20, bottom: 28 };
/** A logarithmic scale has no zero. */
const LEAST_KL = 1e-5;

/** KL divergence against size, with a line for each format. The table beside it has the same figures. */
export function Curve({ variants, pick }: Pick<ModelPage, 'variants' | 'pick'>): VNode | null {
  const points = variants.flatMap((it) => (it.kl === undefined ? [] : { ...it, kl: Math.max(LEAST_KL, it.kl) }));
  if (points.length < 2) return null;
  const [sizes, kls] = [points.map(({ bytes }) => bytes), points.map(({ kl }) => kl)];
  const x = scaleLinear([Math.min(...sizes) * 0.95, Math.max(...sizes) * 1.02], [MARGIN.left, WIDTH - MARGIN.right]);
  const y = scaleLog([Math.min(...kls) / 1.5, Math.max(...kls) * 1.5], [HEIGHT - MARGIN.bottom, MARGIN.top]);
  const formats = [...new Set(points.map(({ format }) => format))];
  return (
    <figure class="card">
      <div class="scrolls">
        <svg class="curve" viewBox={`0 0 ${WIDTH} ${HEIGHT}`} role="img" aria-label="KL divergence against size">
          {y
            .ticks(4)
            .filter((kl) => y.tickFormat(4)(kl) !== '')
            .map((kl) => (
              <g key={kl}>
                <line x1={MARGIN.left} x2={WIDTH} y1={y(kl)} y2={y(kl)} />
                <text x={MARGIN.left - 8} y={y(kl) + 4} text-anchor="end">
                  {Number(kl.toPrecision(1))}
                </text>
              </g>
            ))}
          {x.ticks(5).map((bytes) => (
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
                    <text x={8} y={at % 2 ? 16 : -8}>
                      {label}
                    </text>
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
