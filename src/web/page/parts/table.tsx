import type { ComponentChildren, VNode } from 'preact';
import type { Loading } from '../requests.js';
import { Empty, Loaded } from './notices.js';

interface Page {
  index: number;
  count: number;
}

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

/** A table of what the server answers. With `turnTo`, an answer of several pages gets buttons to turn them. */
export function Listing<Answer extends object, Row>({
  from,
  rows,
  turnTo,
  ...table
}: Omit<TableProps<Row>, 'rows'> & {
  from: Loading<Answer & { page?: Page }>;
  rows: (answer: Answer) => readonly Row[];
  turnTo?: (index: number) => void;
}): VNode {
  return (
    <Loaded from={from}>
      {(answer) => (
        <>
          <Table {...table} rows={rows(answer)} />
          {turnTo && answer.page && <Pager page={answer.page} turnTo={turnTo} />}
        </>
      )}
    </Loaded>
  );
}

function Pager({ page: { index, count }, turnTo }: { page: Page; turnTo: (index: number) => void }): VNode | null {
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
