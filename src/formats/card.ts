/** The variant that a card's commands are written for. Each value is safe in a shell and in YAML. */
export interface Usage {
  /** Missing for a folder, which has nothing to download. */
  repo: string | undefined;
  branch: string | undefined;
  /** Whether anyone can fetch it from huggingface.co. */
  isOpen: boolean;
  /** The name of its repo or folder. */
  home: string;
  label: string;
  files: string[];
  context: number;
}

/** What a model card says about running a format. */
export interface CardText {
  /** The Hub's `library_name`. */
  library: string;
  runsOn: string;
  download: (usage: Usage & { repo: string }) => string[];
  /** Markdown, by the name of the program. */
  setups: Record<string, (usage: Usage) => string[]>;
}
