/** One line of the table: a figure of ours, what it was measured beside, and whether it meets its target. */
export interface Row {
  work: string;
  ours: string;
  beside: string;
  target: string;
  met: boolean;
}

export interface Context {
  /** Scratch space, removed afterwards. */
  dir: string;
  /** Prints progress, or a detail that has no place in the table. */
  note: (text: string) => void;
}

export interface Scenario {
  name: string;
  run(context: Context): Promise<Row[]>;
}
