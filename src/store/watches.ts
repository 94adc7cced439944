import PQueue from 'p-queue';
import { z } from 'zod';
import { DurableFile, type StoreOptions } from './durable-file.js';
import { channelSchema } from './job.js';
import { FORMAT_VERSION } from './schemas.js';

/** A model that a watch has yet to deal with. */
const pendingSchema = z.object({
  /** It appeared after the watch began, and has not been ordered. */
  isNew: z.boolean(),
  /** The commit that it is at, and when that was first seen. */
  commit: z.string(),
  since: z.int(),
  /** The code of the refusal that the admins have been told of. */
  reported: z.string().optional(),
});
export type Pending = z.infer<typeof pendingSchema>;

const watchSchema = z.object({
  kind: z.enum(['owner', 'model']),
  id: z.string(),
  /** The admin who made it, and where its jobs report. */
  by: z.string(),
  channel: channelSchema.optional(),
  createdAt: z.int(),
  /** What it orders. Pre-flight checks this for each model, as it checks anyone's request. */
  request: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
  maxBillions: z.number().optional(),
  pattern: z.string().optional(),
  /** By model: the last commit that was dealt with. */
  seen: z.record(z.string(), z.string()),
  pending: z.record(z.string(), pendingSchema),
  /** For a single model: its files when the watch began. */
  fingerprint: z.string().optional(),
});
export type Watch = z.infer<typeof watchSchema>;

const documentSchema = z.object({ version: z.literal(FORMAT_VERSION), watches: z.array(watchSchema) });

/** Watches have a document of their own, as they list thousands of models that no change to a job should write again. */
export class Watches {
  private readonly transactions = new PQueue({ concurrency: 1 });

  static async open(path: string, options: StoreOptions): Promise<Watches> {
    const file = new DurableFile(path, documentSchema, options);
    return new Watches(file, (await file.read())?.watches ?? []);
  }

  private constructor(
    private readonly file: DurableFile<z.infer<typeof documentSchema>>,
    private saved: readonly Watch[],
  ) {}

  get all(): readonly Watch[] {
    return this.saved;
  }

  /** The change gives a new list, which takes effect once it is on disk. */
  update(change: (watches: readonly Watch[]) => Watch[]): Promise<void> {
    return this.transactions.add(async () => {
      const watches = change(this.saved);
      await this.file.write({ version: FORMAT_VERSION, watches });
      this.saved = watches;
    });
  }

  close(): Promise<void> {
    return this.transactions.onIdle();
  }
}

export function isSameTarget(one: Pick<Watch, 'kind' | 'id'>, other: Pick<Watch, 'kind' | 'id'>): boolean {
  return one.kind === other.kind && one.id.toLowerCase() === other.id.toLowerCase();
}
