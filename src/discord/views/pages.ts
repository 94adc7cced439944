import type { APIButtonComponent } from 'discord.js';
import { button } from './view.js';

export interface Page {
  start: number;
  size: number;
  /** Such as `Page 2 of 7`. Absent when there is one page. */
  label: string | undefined;
  buttons: APIButtonComponent[];
}

/** A page that no longer exists becomes the last one. The buttons' ids are `<route>:<page>`. */
export function pageOf(wanted: number, total: number, size: number, route: string): Page {
  const count = Math.max(1, Math.ceil(total / size));
  const index = Math.min(Math.max(0, wanted || 0), count - 1);
  const turn = (label: string, to: number): APIButtonComponent => ({
    ...button(label, `${route}:${to}`),
    disabled: to < 0 || to >= count,
  });
  return {
    start: index * size,
    size,
    label: count > 1 ? `Page ${index + 1} of ${count}` : undefined,
    buttons: count > 1 ? [turn('Previous', index - 1), turn('Next', index + 1)] : [],
  };
}
