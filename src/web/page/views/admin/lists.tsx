import type { VNode } from 'preact';
import { type Blocks, type Fields, type Watches, post, remove, withQuery } from '../../api.js';
import { Button, Form, Input, Select } from '../../parts/form.js';
import { Listing } from '../../parts/table.js';
import { useAnswer } from '../../requests.js';

// The API's field for each kind of target.
const BLOCKED = { member: 'memberId', model: 'model', owner: 'owner' };
const WATCHED = { owner: 'owner', model: 'url' };

function adding(path: string, reload: () => void): (fields: Fields, form: HTMLFormElement) => Promise<void> {
  return async ({ field, target, ...rest }, form) => {
    await post(path, { [String(field)]: target, ...rest });
    for (const input of form.querySelectorAll('input')) input.value = '';
    reload();
  };
}

function kindsOf(fields: Record<string, string>): [string, string][] {
  return Object.entries(fields).map(([kind, field]) => [field, kind]);
}

export function BlockList(): VNode {
  const list = useAnswer<Blocks>('api/blocks');
  return (
    <>
      <Listing
        name="Blocks"
        from={list}
        rows={({ blocks }) => blocks}
        empty="Nothing is blocked."
        columns={{
          Blocked: ({ kind, id }) => `${kind} ${id}`,
          Reason: ({ reason }) => reason,
          Action: ({ kind, id }) => (
            <Button does={() => remove(withQuery('api/blocks', { [BLOCKED[kind]]: id })).then(list.reload)}>
              Unblock
            </Button>
          ),
        }}
      />
      <Form onSubmit={adding('api/blocks', list.reload)}>
        <Select label="Kind of block" name="field" choices={kindsOf(BLOCKED)} />
        <Input label="Name, or a member's id" name="target" required />
        <Input label="Reason" name="reason" />
        <button>Block</button>
      </Form>
    </>
  );
}

export function WatchList(): VNode {
  const list = useAnswer<Watches>('api/watches');
  return (
    <>
      <Listing
        name="Watches"
        from={list}
        rows={({ watches }) => watches}
        empty="Nothing is watched."
        columns={{
          Watched: ({ kind, id }) => `${kind} ${id}`,
          Orders: ({ request }) =>
            Object.entries(request)
              .map((pair) => pair.join(': '))
              .join(', '),
          Action: ({ kind, id }) => (
            <Button does={() => remove(withQuery('api/watches', { [WATCHED[kind]]: id })).then(list.reload)}>
              Unwatch
            </Button>
          ),
        }}
      />
      <Form onSubmit={adding('api/watches', list.reload)}>
        <Select label="Kind of watch" name="field" choices={kindsOf(WATCHED)} />
        <Input label="Name on the Hub" name="target" required />
        <Input label="Bitrates or types" name="bpw" />
        <button>Watch</button>
      </Form>
    </>
  );
}
