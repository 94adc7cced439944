import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type History, type Score, type Tokens, remove, withQuery } from '../api.js';
import { Button } from '../parts/form.js';
import { Listing } from '../parts/table.js';
import { JobLink, When } from '../parts/text.js';
import { useAnswer } from '../requests.js';
import type { ViewProps } from '../view.js';

export function Account({ isPersonal, version }: ViewProps): VNode {
  const [page, setPage] = useState(0);
  const history = useAnswer<History>(withQuery('api/history', { page }), version);
  return (
    <>
      <h1>Your jobs</h1>
      <Listing
        name="History"
        from={history}
        rows={({ jobs }) => jobs}
        turnTo={setPage}
        empty="No job of yours has finished yet."
        columns={{
          Job: ({ id }) => <JobLink id={id} />,
          Model: ({ modelId }) => modelId ?? 'A private model',
          Outcome: ({ items }) => items.map(({ label, status }) => `${label} ${status}`).join(', '),
          Finished: ({ finishedAt }) => finishedAt !== undefined && <When at={finishedAt} />,
        }}
      />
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
      <Listing
        name="Ledger"
        from={useAnswer<Score>(withQuery('api/score', { page }), version)}
        rows={({ entries }) => entries}
        turnTo={setPage}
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
    </>
  );
}

function Access(): VNode {
  const tokens = useAnswer<Tokens>('api/tokens');
  return (
    <>
      <h2>Your tokens</h2>
      <Listing
        name="Tokens"
        from={tokens}
        rows={({ tokens }) => tokens}
        empty="You have no token. /token in Discord gives you one for scripts and OpenAI clients."
        columns={{
          Name: ({ id, name }) => name ?? id,
          Made: ({ createdAt }) => <When at={createdAt} />,
          Action: ({ id }) => <Button does={() => remove(`api/tokens/${id}`).then(tokens.reload)}>Revoke</Button>,
        }}
      />
      <Button does={() => remove('api/session').then(() => location.assign(location.pathname))}>Sign out</Button>
    </>
  );
}
