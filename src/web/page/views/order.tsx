import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { formatBytes, formatDuration, formatKl, formatParameters } from '../../../support/format.js';
import { type Fields, type Offer, type Preview, type Submitted, post } from '../api.js';
import { go } from '../location.js';
import { Button, Form, Input, MachineFields, Select } from '../parts/form.js';
import { Loaded, Notes, Problem } from '../parts/notices.js';
import { Table } from '../parts/table.js';
import { useAnswer } from '../requests.js';
import type { ViewProps } from '../view.js';

export function Order({ query, isPersonal }: ViewProps): VNode {
  const offer = useAnswer<Offer>('api/offer');
  const [checked, setChecked] = useState<{ wish: Fields; preview: Preview }>();
  const edits = useRef(0);
  function forget(): void {
    edits.current++;
    setChecked(undefined);
  }
  async function check(wish: Fields): Promise<void> {
    const before = edits.current;
    const preview = await post<Preview>('api/plans', wish);
    // A price is shown only for what the form holds now.
    if (edits.current === before) setChecked({ wish, preview });
  }
  return (
    <>
      <h1>Order a quant</h1>
      <Loaded from={offer}>
        {({ formats, options }) => (
          <Form onSubmit={check} onChange={forget}>
            <Input
              label="Model"
              name="url"
              value={query.url}
              hint="owner/name, or its link on Hugging Face"
              required
              isWide
            />
            <Select
              label="Format"
              name="format"
              hint="Choose for me"
              choices={formats.map(({ name, title }) => [name, title])}
            />
            <Input label="Bitrates or types" name="bpw" hint="4, 6 or Q4_K_M" />
            <details>
              <summary>Fit it to my machine</summary>
              <div class="fields">
                <MachineFields />
                <Input label="Or a file size" name="size" hint="6GB" />
              </div>
            </details>
            <details>
              <summary>More options</summary>
              <div class="fields">
                {options.map((it) => (
                  <OptionField key={it.name} option={it} />
                ))}
                <Input label="The base model of an adapter" name="base" />
              </div>
            </details>
            <button class={checked ? undefined : 'main'}>Check</button>
            <span class="quiet">{formats.map(({ title, audience }) => `${title}: ${audience}`).join(' · ')}</span>
          </Form>
        )}
      </Loaded>
      <div aria-live="polite">{checked && <Offered {...checked} isPersonal={isPersonal} />}</div>
    </>
  );
}

function OptionField({ option: { name, description, type, choices } }: { option: Offer['options'][number] }): VNode {
  const label = `${name.replace(/[A-Z]/g, ' $&').toLowerCase()} (${description})`;
  if (choices) return <Select {...{ name, label }} hint="The default" choices={choices.map((it) => [it, it])} />;
  return <Input {...{ name, label }} type={type === 'boolean' ? 'checkbox' : type === 'string' ? 'text' : 'number'} />;
}

function Offered({ wish, preview, isPersonal }: { wish: Fields; preview: Preview; isPersonal: boolean }): VNode {
  const { variants, price, balance, refusal } = preview;
  async function order(): Promise<void> {
    const { id, joined } = await post<Submitted>('api/jobs', wish);
    const jobId = id ?? joined[0]?.jobId;
    if (jobId === undefined) go('model', { id: preview.modelId });
    else go('job', { id: jobId });
  }
  return (
    <section class="card">
      <h2>
        {preview.modelId}, {formatParameters(preview.parameters)} parameters
      </h2>
      <Table
        name="What would be made"
        rows={variants}
        empty="There is nothing to make."
        columns={{
          Variant: ({ label, format }) => `${label} (${format})`,
          Size: ({ bytes }) => formatBytes(bytes),
          KL: ({ quality }) => quality && `${formatKl(quality.kl)}${quality.isMeasured ? '' : ' expected'}`,
          Time: ({ exists, estimatedMs }) =>
            exists ? 'already made' : estimatedMs === undefined ? 'not known yet' : formatDuration(estimatedMs),
          Fits: variants.some(({ fits }) => fits !== undefined) && (({ fits }) => (fits ? 'yes' : 'no')),
          Price: !isPersonal && (({ price }) => `${price} EXP`),
        }}
      />
      <Notes
        texts={[
          ...preview.mends,
          ...preview.warnings,
          ...(preview.needsApproval ? ['An admin must approve it before it starts.'] : []),
        ]}
      />
      <Problem text={refusal?.message} />
      {!refusal && (
        <div class="row">
          <Button does={order} isMain>
            {variants.every(({ exists }) => exists) ? 'Show it' : isPersonal ? 'Make it' : `Order for ${price} EXP`}
          </Button>
          {!isPersonal && <span class="quiet">You have {balance} EXP, and nothing has been charged yet.</span>}
        </div>
      )}
    </section>
  );
}
