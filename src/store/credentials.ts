import PQueue from 'p-queue';
import { z } from 'zod';
import { DurableFile, type StoreOptions } from './durable-file.js';
import { channelSchema } from './job.js';
import { FORMAT_VERSION } from './schemas.js';

const credentialSchema = z.object({
  /** A link works once and becomes a browser's session. A token is for scripts. */
  kind: z.enum(['link', 'session', 'token']),
  /** The SHA-256 of its secret, which is never stored. */
  hash: z.string(),
  memberId: z.string(),
  name: z.string().optional(),
  createdAt: z.int(),
  expiresAt: z.int().optional(),
  /** Where in Discord it was asked for. Jobs that are ordered with it report there. */
  place: z.object({ channel: channelSchema, channelIds: z.array(z.string()) }).optional(),
});
export type Credential = z.infer<typeof credentialSchema>;

const documentSchema = z.object({ version: z.literal(FORMAT_VERSION), credentials: z.array(credentialSchema) });

/** What members sign in with, by its hash. */
export class Credentials {
  private readonly transactions = new PQueue({ concurrency: 1 });
  private byHash = new Map<string, Credential>();

  static async open(path: string, options: StoreOptions): Promise<Credentials> {
    const file = new DurableFile(path, documentSchema, options);
    return new Credentials(file, (await file.read())?.credentials ?? []);
  }

  private constructor(
    private readonly file: DurableFile<z.infer<typeof documentSchema>>,
    saved: Credential[],
  ) {
    this.index(saved);
  }

  get all(): Credential[] {
    return [...this.byHash.values()].filter(isValid);
  }

  find(hash: string): Credential | undefined {
    const found = this.byHash.get(hash);
    return found && isValid(found) ? found : undefined;
  }

  /** The change gives a new list, which takes effect once it is on disk. Whatever has expired is dropped. */
  update(change: (credentials: Credential[]) => Credential[]): Promise<void> {
    return this.transactions.add(async () => {
      const credentials = change(this.all);
      await this.file.write({ version: FORMAT_VERSION, credentials });
      this.index(credentials);
    });
  }

  close(): Promise<void> {
    return this.transactions.onIdle();
  }

  private index(credentials: Credential[]): void {
    this.byHash = new Map(credentials.map((it) => [it.hash, it]));
  }
}

function isValid({ expiresAt = Infinity }: Credential): boolean {
  return Date.now() < expiresAt;
}
