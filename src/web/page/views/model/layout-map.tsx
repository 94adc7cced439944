import type { VNode } from 'preact';

const COLOURS = 8;

/** The type of each tensor, with a row for each role and a column for each layer. */
export function LayoutMap({ tensors }: { tensors: Record<string, string> }): VNode {
  const roles = new Map<string, string[]>();
  for (const [name, type] of Object.entries(tensors)) {
    const [, layer = '0', role = name] = /\.(\d+)\.(.+)/.exec(name) ?? [];
    const title = role.replace(/^model\.|\.weight$/g, '');
    const types = roles.get(title) ?? [];
    types[Number(layer)] = type;
    roles.set(title, types);
  }
  const bitsOf = (type: string): number => Number(/\d+/.exec(type)?.[0]);
  const types = [...new Set(Object.values(tensors))].sort((a, b) => bitsOf(a) - bitsOf(b) || a.localeCompare(b));
  const colourOf = (type: string): string => `colour-${types.indexOf(type) % COLOURS}`;
  return (
    <figure>
      <div class="layout">
        {[...roles].map(([role, layers]) => (
          <div key={role} role="img" aria-label={`${role}: ${layers.join(', ')}`}>
            <span>{role}</span>
            <div>
              {Array.from(layers, (type: string | undefined, at) => (
                <i
                  key={at}
                  class={type && colourOf(type)}
                  title={type && (layers.length > 1 ? `Layer ${at}: ${type}` : type)}
                />
              ))}
            </div>
          </div>
        ))}
      </div>
      <figcaption class="row">
        The layout, from the first layer to the last
        {types.map((type) => (
          <span key={type} class={`key ${colourOf(type)}`}>
            {type}
          </span>
        ))}
      </figcaption>
    </figure>
  );
}
