import type { ComponentChildren, VNode } from 'preact';
import { Empty } from './notices.js';

interface TableProps<Row> {
  name: string;
  rows: readonly Row[];
  /** By heading. A column that is false is left out. */
  columns: Record<string, ((row: Row) => ComponentChildren) | false>;
  /** What stands in its place when it has no rows. */
  empty: string;
}

export function Table<Row>({ name, rows, columns, empty }: TableProps<Row>): VNode {
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  const shown = Object.entries(columns).flatMap(([heading, cell]) => (cell ? { heading, cell } : []));
  return (
    <div class="scrolls" role="region" aria-label={name} tabIndex={0}>
      <table>
        <thead>
          <tr>
            {shown.map(({ heading }) => (
              <th key={heading} scope="col">
                {heading}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, at) => (
            <tr key={at}>
              {shown.map(({ heading, cell }) => (
                <td key={heading}>{cell(row)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function Pager({
  page: { index, count },
  turnTo,
}: {
  page: { index: number; count: number };
  turnTo: (index: number) => void;
}): VNode | null {
  if (count <= 1) return null;
  return (
    <p class="row">
      <button disabled={index === 0} onClick={() => turnTo(index - 1)}>
        Previous
      </button>
      Page {index + 1} of {count}
      <button disabled={index === count - 1} onClick={() => turnTo(index + 1)}>
        Next
      </button>
    </p>
  );
}
