import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Fields } from '../api.js';
import { useAction } from '../requests.js';
import { Problem } from './notices.js';

/** Hands over the fields that are filled in, as numbers and booleans where their inputs are. */
export function Form({
  onSubmit,
  onChange,
  children,
}: {
  onSubmit: (fields: Fields, form: HTMLFormElement) => unknown;
  onChange?: () => void;
  children: ComponentChildren;
}): VNode {
  const { run, isBusy, error } = useAction();
  return (
    <form
      aria-busy={isBusy}
      onInput={onChange}
      onSubmit={(event) => {
        event.preventDefault();
        const form = event.currentTarget;
        run(() => Promise.resolve(onSubmit(fieldsOf(form), form)));
      }}
    >
      <div class="fields">{children}</div>
      <Problem text={error} />
    </form>
  );
}

function fieldsOf(form: HTMLFormElement): Fields {
  const fields: Fields = {};
  for (const [name, given] of new FormData(form)) {
    const [text, { type }] = [
      typeof given === 'string' ? given.trim() : '',
      form.elements.namedItem(name) as HTMLInputElement,
    ];
    if (text !== '') fields[name] = type === 'number' ? Number(text) : type === 'checkbox' ? true : text;
  }
  return fields;
}

interface FieldProps {
  label: string;
  name: string;
  value?: string;
  hint?: string;
  isWide?: boolean;
}

export function Input({
  label,
  name,
  value,
  hint,
  isWide,
  type = 'text',
  required,
}: FieldProps & { type?: 'text' | 'number' | 'checkbox' | 'search'; required?: boolean }): VNode {
  return (
    <label class={isWide ? 'wide' : undefined}>
      {label}
      <input
        {...{ name, required }}
        {...({ type } as { type: 'text' })}
        step="any"
        defaultValue={value}
        placeholder={hint}
        autocapitalize="off"
      />
    </label>
  );
}

/** `choices` has each value with its title. With a `hint`, it may be left open. */
export function Select({
  label,
  name,
  value,
  hint,
  isWide,
  choices,
}: FieldProps & { choices: (readonly [string, string])[] }): VNode {
  const [chosen, choose] = useState(value ?? (hint === undefined ? choices[0]?.[0] : ''));
  return (
    <label class={isWide ? 'wide' : undefined}>
      {label}
      <select name={name} value={chosen} onInput={({ currentTarget }) => choose(currentTarget.value)}>
        {hint !== undefined && <option value="">{hint}</option>}
        {choices.map(([id, title]) => (
          <option key={id} value={id}>
            {title}
          </option>
        ))}
      </select>
    </label>
  );
}

/** A button that shows its own failure. */
export function Button({
  does,
  isMain,
  children,
}: {
  does: () => Promise<unknown>;
  isMain?: boolean;
  children: ComponentChildren;
}): VNode {
  const { run, isBusy, error } = useAction();
  return (
    <>
      <button type="button" class={isMain ? 'main' : undefined} aria-busy={isBusy} onClick={() => run(does)}>
        {children}
      </button>
      <Problem text={error} />
    </>
  );
}

export function MachineFields({ values = {} }: { values?: Record<string, string | undefined> }): VNode {
  const numbers = {
    vram: 'VRAM (GiB)',
    ram: 'RAM to spill into (GiB)',
    mac: 'Or a Mac (GiB)',
    context: 'Context (tokens)',
  };
  return (
    <>
      {Object.entries(numbers).map(([name, label]) => (
        <Input key={name} type="number" {...{ name, label }} value={values[name]} />
      ))}
      <Select
        label="Cache"
        name="cache"
        value={values.cache}
        hint="f16"
        choices={[
          ['q8_0', 'q8_0'],
          ['q4_0', 'q4_0'],
        ]}
      />
    </>
  );
}
