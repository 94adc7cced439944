import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type History, type Score, type Tokens, remove, withQuery } from '../api.js';
import { Button } from '../parts/form.js';
import { Loaded } from '../parts/notices.js';
import { Pager, Table } from '../parts/table.js';
import { JobLink, When } from '../parts/text.js';
import { useAnswer } from '../requests.js';
import type { ViewProps } from '../view.js';

export function Account({ isPersonal, version }: ViewProps): VNode {
  const [page, setPage] = useState(0);
  const history = useAnswer<History>(withQuery('api/history', { page }), version);
  return (
    <>
      <h1>Your jobs</h1>
      <Loaded from={history}>
        {({ jobs, page }) => (
          <>
            <Table
              name="History"
              rows={jobs}
              empty="No job of yours has finished yet."
              columns={{
                Job: ({ id }) => <JobLink id={id} />,
                Model: ({ modelId }) => modelId ?? 'A private model',
                Outcome: ({ items }) => items.map(({ label, status }) => `${label} ${status}`).join(', '),
                Finished: ({ finishedAt }) => finishedAt !== undefined && <When at={finishedAt} />,
              }}
            />
            <Pager page={page} turnTo={setPage} />
          </>
        )}
      </Loaded>
      {!isPersonal && (
        <>
          <Ledger version={version} />
          <Access />
        </>
      )}
    </>
  );
}

function Ledger({ version }: { version: string }): VNode {
  const [page, setPage] = useState(0);
  return (
    <>
      <h2>Your ledger</h2>
      <Loaded from={useAnswer<Score>(withQuery('api/score', { page }), version)}>
        {({ entries, page }) => (
          <>
            <Table
              name="Ledger"
              rows={entries}
              empty="You have had no charge, refund or grant."
              columns={{
                When: ({ at }) => <When at={at} />,
                Kind: ({ kind }) => kind,
                EXP: ({ amount }) => amount,
                For: ({ jobId, label, reason }) =>
                  jobId === undefined ? (
                    reason
                  ) : (
                    <>
                      <JobLink id={jobId} />, {label}
                    </>
                  ),
              }}
            />
            <Pager page={page} turnTo={setPage} />
          </>
        )}
      </Loaded>
    </>
  );
}

function Access(): VNode {
  const tokens = useAnswer<Tokens>('api/tokens');
  return (
    <>
      <h2>Your tokens</h2>
      <Loaded from={tokens}>
        {({ tokens: rows }) => (
          <Table
            name="Tokens"
            rows={rows}
            empty="You have no token. /token in Discord gives you one for scripts and OpenAI clients."
            columns={{
              Name: ({ id, name }) => name ?? id,
              Made: ({ createdAt }) => <When at={createdAt} />,
              Action: ({ id }) => <Button does={() => remove(`api/tokens/${id}`).then(tokens.reload)}>Revoke</Button>,
            }}
          />
        )}
      </Loaded>
      <Button does={() => remove('api/session').then(() => location.assign(location.pathname))}>Sign out</Button>
    </>
  );
}
