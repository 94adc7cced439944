import type { VNode } from 'preact';
import { formatBytes } from '../../../support/format.js';
import { type Catalogue, withQuery } from '../api.js';
import { go, linkTo } from '../location.js';
import { Form, Input } from '../parts/form.js';
import { Listing } from '../parts/table.js';
import { Location } from '../parts/text.js';
import { useAnswer } from '../requests.js';
import type { ViewProps } from '../view.js';

export function CatalogueView({ query: { search, page } }: ViewProps): VNode {
  const catalogue = useAnswer<Catalogue>(withQuery('api/quants', { search, page }));
  return (
    <>
      <h1>Quants</h1>
      <Form onSubmit={(fields) => go('quants', fields)}>
        <Input label="Model" name="search" type="search" value={search} hint="Words from its name" isWide />
        <button class="main">Search</button>
      </Form>
      <Listing
        name="Quants"
        from={catalogue}
        rows={({ quants }) => quants}
        turnTo={(page) => go('quants', { search, page })}
        empty={search === undefined ? 'Nothing is published yet.' : 'No quant matches those words.'}
        columns={{
          Model: ({ modelId, isPrivate }) => (
            <>
              <a href={linkTo('model', { id: modelId })}>{modelId}</a> {isPrivate && <span class="badge">private</span>}
            </>
          ),
          Variants: ({ variants }) => variants.map(({ label, bytes }) => `${label} (${formatBytes(bytes)})`).join(', '),
          Files: ({ repo, link }) => <Location at={link}>{repo}</Location>,
        }}
      />
    </>
  );
}
