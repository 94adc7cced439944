import { type Interface, createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { Problem, Refusal } from '../../support/errors.js';

interface PromptQuestion<T> {
  text: string;
  /** What an empty answer means. */
  fallback?: string;
  secret?: boolean;
  /** Throws a `Problem` to have the question asked again. */
  accept: (answer: string) => T | Promise<T>;
}

/** Asks questions on a terminal, or takes one piped line for each. */
export class Prompt {
  private readonly reader: Interface;
  /** Unlike `question()`, an iterator keeps lines that arrive early. */
  private readonly lines: AsyncIterator<string, undefined>;
  private isEchoing = false;

  constructor(
    input: NodeJS.ReadableStream & { isTTY?: boolean },
    private readonly output: NodeJS.WritableStream,
  ) {
    const echo = new Writable({
      write: (chunk: Buffer, _encoding, done) => {
        if (this.isEchoing) output.write(chunk);
        done();
      },
    });
    // Without a history, the up arrow cannot bring a token back into view.
    this.reader = createInterface({ input, output: echo, terminal: input.isTTY === true, historySize: 0 });
    this.lines = this.reader[Symbol.asyncIterator]();
  }

  say(text: string): void {
    this.output.write(`${text}\n`);
  }

  async ask<T>({ text, fallback, secret = false, accept }: PromptQuestion<T>): Promise<T> {
    const hint = fallback ? ` [${secret ? 'Enter keeps the present one' : fallback}]` : '';
    for (;;) {
      const answer = await this.read(`${text}${secret ? ' (hidden)' : ''}${hint}: `, secret);
      if (answer === undefined) throw new Refusal('no_answer', 'Stopped before the last answer. Nothing was written.');
      try {
        return await accept(answer || (fallback ?? ''));
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        this.say(`✗ ${error.message}`);
      }
    }
  }

  /** Asks only on a terminal, so that a script's answers keep their meaning. Enter is yes, and no answer is no. */
  async confirm(text: string): Promise<boolean> {
    while (this.reader.terminal) {
      const answer = await this.read(`${text} [Y/n]: `, false);
      if (answer === undefined || /^no?$/i.test(answer)) break;
      if (/^(y|yes)?$/i.test(answer)) return true;
      this.say('✗ Answer yes or no.');
    }
    return false;
  }

  close(): void {
    this.reader.close();
  }

  private async read(label: string, secret: boolean): Promise<string | undefined> {
    this.output.write(label);
    this.reader.setPrompt(label);
    const isShown = this.reader.terminal && !secret;
    this.isEchoing = isShown;
    const { value } = await this.lines.next();
    this.isEchoing = false;
    if (!isShown || value === undefined) this.say('');
    return value?.trim();
  }
}
