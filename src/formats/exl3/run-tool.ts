import { join } from 'node:path';
import { ErrorLines } from '../exllama/error-lines.js';
import { runConverter } from '../exllama/failures.js';
import { pythonEnvironment } from '../exllama/python.js';
import type { Task } from '../task.js';
import { WORDING } from './command.js';
import type { Exl3Converter } from './quantize.js';

/** One of the scripts that a checkout has beside its converter. */
export interface Tool {
  /** Also the name of its log. */
  name: string;
  script: string;
  /** Completes "The converter failed …". */
  where: string;
  /** It prints such a line only when it has done its work. */
  lastLine: RegExp;
}

interface Call {
  args: (string | number)[];
  prepare: () => Promise<void>;
  onLine?: (line: string) => void;
}

class ToolLog extends ErrorLines {
  finished = false;
  readonly where: string;

  constructor(
    private readonly tool: Tool,
    private readonly onLine: Call['onLine'],
  ) {
    super();
    this.where = tool.where;
  }

  override read(line: string): void {
    super.read(line);
    if (this.tool.lastLine.test(line)) this.finished = true;
    this.onLine?.(line);
  }
}

export function runCheckoutTool(
  tool: Tool,
  task: Task,
  { args, prepare, onLine }: Call,
  converter: Exl3Converter,
): Promise<void> {
  const { checkout, python, limits } = converter;
  const env = { ...pythonEnvironment(task.devices), PYTHONPATH: checkout.dir };
  const command = { command: python, args: [join(checkout.dir, tool.script), ...args.map(String)], env };
  return runConverter(task, { ...command, name: tool.name, limits, prepare }, new ToolLog(tool, onLine), WORDING);
}
