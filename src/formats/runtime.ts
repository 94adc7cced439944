import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import type { Purpose } from '../model/purpose.js';
import { Failure } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import type { Session } from './chat/question.js';
import type { Scores, Similarity } from './measurement.js';
import type { Answers, Exam } from './replies/exchange.js';
import type { SourceOutputs, SourceProbe } from './source-check/result.js';
import type { QuantTask, Task } from './task.js';

/** Runs a quant that exists: a variant that has just been verified, or anyone's published one. */
export interface Runtime {
  /**
   * Compares the quant with its source. The same source, text and budget always give the same tokens. It throws if it
   * cannot run, with a failure that says whether that may pass, and `other_model` for someone's quant of something else.
   */
  measure(task: RunTask, evaluation: Evaluation): Promise<Scores>;
  /** Has the source answer these prompts unless it has before, and runs the variant on them. */
  measureReplies?(task: Task, exam: Exam): Promise<Answers>;
  /** For an embedding model or a reranker, in place of `measure`. */
  measureSimilarity?(task: RunTask, evaluation: Evaluation, kind: Purpose['kind']): Promise<Similarity>;
  /** Runs the source as the engine reads it, before any quantizing. */
  runSource?(task: Task, probe: SourceProbe): Promise<SourceOutputs>;
  /** False for a source that it cannot run after all. */
  canRunSource?(task: Task): Promise<boolean>;
  /** The quant's greedy answer of at most `maxTokens`, through its chat template if it has one. */
  reply(task: RunTask, prompt: string, maxTokens: number): Promise<string>;
  /** Loads a quant for a conversation. The task's folders must last until the session is closed. */
  load(task: QuantTask): Promise<Session>;
  /** The chat template as the files in `task.outDir` hold it. */
  chatTemplate(task: RunTask): Promise<string | undefined>;
}

export type RunTask = Task | QuantTask;

export interface Evaluation {
  /** A UTF-8 file, read from its start. */
  textPath: string;
  /** The most tokens to score. */
  maxTokens: number;
  /** Makes the text the assistant's turn, for a model that has a chat template. */
  inChat?: boolean;
  /** Adds one long window, if the model and the budget allow. */
  withLongWindow?: boolean;
}

/** Several times what any tokenizer averages. */
const BYTES_PER_TOKEN = 32;

/** Enough of the evaluation text to fill the budget, so that a huge file is never read whole. */
export async function textToScore({ textPath, maxTokens }: Evaluation): Promise<string> {
  const start = await unlessMissing(buffer(createReadStream(textPath, { end: maxTokens * BYTES_PER_TOKEN })));
  if (!start) throw new Failure('measure_failed', 'The measurement could not run: the evaluation text is missing.');
  // As a stream, so that a character which the cut splits is dropped.
  return new TextDecoder().decode(start, { stream: true });
}
