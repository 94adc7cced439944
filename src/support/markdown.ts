/** Escapes untrusted text for a card, so that it cannot add markup, HTML or links, or leave a table cell. */
export function escaped(text: string): string {
  return text
    .replace(/\s+/g, ' ')
    .replace(/[&<>\\`*[\]|~#!$]|(?<![a-z\d])_|_(?![a-z\d])|:(?=\/\/)|(?<=www)\.|@/gi, (it) => `&#${it.charCodeAt(0)};`);
}

export function link(text: string, target: string): string {
  const encoded = target.replace(/[\s()<>[\]\\|`"']/g, (it) => Buffer.from(it).toString('hex').replace(/../g, '%$&'));
  return `[${escaped(text)}](${encoded})`;
}

export function table(headings: string[], rows: string[][]): string {
  return [headings, headings.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** The fence is longer than any in the lines, so that they cannot close it. */
export function codeBlock(language: string, ...lines: string[]): string {
  const fence = '`'.repeat(Math.max(2, ...(lines.join('\n').match(/`+/g) ?? []).map((it) => it.length)) + 1);
  return [fence + language, ...lines, fence].join('\n');
}

/** A shell command over several lines, so that a phone shows most of it. */
export function command(parts: string[]): string {
  return codeBlock('sh', parts.join(' \\\n  '));
}

/** A manifest can be edited, and the names in it are pasted into shells. */
export function shellWord(text: string): string {
  return text.replace(/[^\w./-]/g, '_');
}
