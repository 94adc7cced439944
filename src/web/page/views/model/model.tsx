import type { VNode } from 'preact';
import { formatBytes, formatKl, formatParameters } from '../../../../support/format.js';
import { type ModelPage, withQuery } from '../../api.js';
import { go, linkTo } from '../../location.js';
import { Form, MachineFields } from '../../parts/form.js';
import { Loaded, Notes } from '../../parts/notices.js';
import { Table } from '../../parts/table.js';
import { Command, Location } from '../../parts/text.js';
import { useAnswer } from '../../requests.js';
import type { ViewProps } from '../../view.js';
import { Curve } from './curve.js';
import { LayoutMap } from './layout-map.js';

type Variant = ModelPage['variants'][number];

export function Model({ query, member }: ViewProps): VNode {
  const { variant: chosen, ...asked } = query;
  const model = useAnswer<ModelPage>(withQuery('api/model', asked));
  return (
    <>
      <h1>{query.id}</h1>
      <Loaded from={model}>
        {(page) => {
          const shown = page.variants.find(({ id }) => id === (chosen ?? page.pick)) ?? page.variants[0];
          return (
            <>
              <p class="quiet">
                {formatParameters(page.parameters)} parameters. KL divergence says how far a quant's predictions are
                from its source's, so less is better.
                {page.measuredOn !== undefined && ` It was measured on ${page.measuredOn}.`}
              </p>
              <Curve variants={page.variants} pick={page.pick} />
              <Variants page={page} linkOf={({ id }) => linkTo('model', { ...asked, variant: id })} />
              <h2>What fits my machine</h2>
              <Form onSubmit={(fields) => go('model', { id: query.id, ...fields })}>
                <MachineFields values={query} />
                <button class="main">Check</button>
              </Form>
              <p role="status">{adviceOf(page)}</p>
              {shown && <Details variant={shown} chatLink={member ? chatLinkOf(shown, page) : undefined} />}
              {member && <a href={linkTo('order', { url: page.modelId })}>Order another quant of this model.</a>}
            </>
          );
        }}
      </Loaded>
    </>
  );
}

function adviceOf({ variants, pick }: ModelPage): string {
  if (variants.every(({ fits }) => fits === undefined)) return '';
  const fitting = variants.filter(({ fits }) => fits);
  const best = fitting.find(({ id }) => id === pick) ?? fitting.at(-1);
  return best
    ? `Take ${best.label} in ${best.format}.`
    : 'None of these fits. Try a shorter context or a quantized cache, or order a smaller quant.';
}

function Variants({
  page: { variants, pick },
  linkOf,
}: {
  page: ModelPage;
  linkOf: (variant: Variant) => string;
}): VNode {
  const any = (key: keyof Variant): boolean => variants.some((it) => it[key] !== undefined);
  return (
    <Table
      name="Variants"
      rows={variants}
      empty="Nothing of this model is published."
      columns={{
        Variant: (it) => (
          <>
            <a href={linkOf(it)}>{it.label}</a>{' '}
            {it.id === pick && (
              <span class="badge" data-status="running">
                our pick
              </span>
            )}
          </>
        ),
        Format: ({ format }) => format,
        Size: ({ bytes }) => formatBytes(bytes),
        Bits: ({ bitsPerWeight }) => bitsPerWeight.toFixed(2),
        KL:
          any('kl') &&
          (({ kl, isComparable }) => kl !== undefined && `${formatKl(kl)}${isComparable ? '' : ' (on other text)'}`),
        'Same top token': any('top1') && (({ top1 }) => top1 !== undefined && `${(top1 * 100).toFixed(1)}%`),
        Similarity: any('similarity') && (({ similarity }) => similarity?.toFixed(4)),
        Memory:
          any('vramBytes') && (({ vramBytes }) => vramBytes !== undefined && `${(vramBytes / 2 ** 30).toFixed(1)} GiB`),
        Fits: any('fits') && (({ fits }) => (fits ? 'yes' : 'no')),
      }}
    />
  );
}

/** The largest of the model's other variants answers beside it. */
function chatLinkOf({ id, canChat }: Variant, { variants }: ModelPage): string | undefined {
  const other = variants.findLast((it) => it.canChat && it.id !== id);
  return canChat ? linkTo('chat', { left: id, right: other?.id }) : undefined;
}

function Details({ variant, chatLink }: { variant: Variant; chatLink: string | undefined }): VNode {
  return (
    <section class="card">
      <div class="row">
        <h2>
          {variant.label} in {variant.format}
        </h2>
        <Location at={variant.link}>Files</Location>
        {chatLink !== undefined && <a href={chatLink}>Chat with it</a>}
      </div>
      <Notes texts={variant.warnings} />
      {variant.commands.map((text) => (
        <Command key={text} text={text} />
      ))}
      {variant.layout && <LayoutMap tensors={variant.layout} />}
    </section>
  );
}
