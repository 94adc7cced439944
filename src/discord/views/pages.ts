import type { APIButtonComponent } from 'discord.js';
import type { Page } from '../../support/page.js';
import { button } from './view.js';

interface Pager {
  /** Such as `Page 2 of 7`. Absent when there is one page. */
  label: string | undefined;
  buttons: APIButtonComponent[];
}

/** The buttons' ids are `<route>:<page>`. */
export function pagerOf({ index, count }: Page, route: string): Pager {
  const turn = (label: string, to: number): APIButtonComponent => ({
    ...button(label, `${route}:${to}`),
    disabled: to < 0 || to >= count,
  });
  if (count === 1) return { label: undefined, buttons: [] };
  return { label: `Page ${index + 1} of ${count}`, buttons: [turn('Previous', index - 1), turn('Next', index + 1)] };
}
