const ERRORS_KEPT = 20;

/** The last line of a Python traceback, or a complaint about the arguments. */
const PYTHON_ERROR = /^[\w.]*(?:Error|Exception|OutOfResources)(?::|$)|^ !! Error: |^\w+\.py: error: /;
/** What native code prints before it ends the process, with no traceback. */
const NATIVE_ERROR =
  /^GPU ?assert: |^ {2}what\(\): |^(LLVM ERROR|CUDA error): |: Assertion .* failed|symbol lookup error/;
/** ExLlamaV2 marks its own errors so, and some warnings too. */
const MARKED_ERROR = /^ (?:##|\*\*) (?!Warning)/;
/** Progress, and the frames of a traceback or of the dump that Python writes when it crashes. */
const SAYS_NOTHING =
  /^\s*$|^ -- |^ {2}|^progress \d|^\[STATUS\]|^(Traceback|Fatal Python error|Extension modules|(Current t|T)hread 0x)/;
/** Triton's bindings list what they leaked whenever Python exits. */
const LEAK_REPORT = /nanobind|^ - (leaked|\.\.\. skipped)/;

/** Keeps what a converter's output says about why it ended. */
export class ErrorLines {
  /** Kept in order, since the first usually causes the rest. */
  readonly errors: string[] = [];
  /** The last line that says anything, if no progress came after it. */
  lastLine: string | undefined;
  private isInTraceback = false;

  read(line: string): void {
    // An exception's class can have any name, but its line is the first after the frames.
    const endsTraceback = this.isInTraceback && /^\S/.test(line);
    this.isInTraceback = line.startsWith('Traceback (') || (this.isInTraceback && !endsTraceback);
    const isError = [PYTHON_ERROR, NATIVE_ERROR, MARKED_ERROR].some((it) => it.test(line));
    if ((isError || (endsTraceback && !this.isInTraceback)) && this.errors.length < ERRORS_KEPT)
      this.errors.push(line.replace(MARKED_ERROR, '').trimEnd());
    if (!SAYS_NOTHING.test(line) && !LEAK_REPORT.test(line)) this.lastLine = line.trim();
    else if (/^ -- |^progress |^\[STATUS/.test(line)) this.lastLine = undefined;
  }
}
