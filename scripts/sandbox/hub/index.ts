import { once, type EventEmitter } from 'node:events';
import { copyFile, mkdir, readdir, stat } from 'node:fs/promises';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dirname, join, resolve } from 'node:path';
import { Accounts, DEFAULT_USER, type TokenOptions } from './accounts.js';
import { Blobs, type Content } from './blobs.js';
import type { Collection, HubSettings, World } from './call.js';
import { Exchange } from './exchange.js';
import { Faults, type Fault, type FaultPlan } from './faults.js';
import { Journal, type LoggedRequest } from './journal.js';
import { RateLimiter, Throttle } from './limits.js';
import { Repos, type Repo } from './repos.js';
import { accountRoutes } from './routes/account.js';
import { browseRoutes } from './routes/browse.js';
import { collectionRoutes } from './routes/collections.js';
import { cdnRoutes, resolveRoutes } from './routes/download.js';
import { lfsRoutes, uploadRoutes } from './routes/lfs.js';
import { writeRoutes } from './routes/write.js';
import { Signer } from './signer.js';

export interface ModelOptions {
  /** Its files are served from where they are. */
  dir?: string;
  /** Added to those of `dir`, or put in their place. */
  files?: Record<string, string | Uint8Array>;
  private?: boolean;
  gated?: boolean | 'auto' | 'manual';
  /** Whether the default account is let in. Unless given, it is into a private repo and not through a gate. */
  granted?: boolean;
  disabled?: boolean;
  branch?: string;
}

/** Starts a stand-in for the Hugging Face Hub, and for its storage host, on two loopback ports. */
export async function startHub({ dir, ...settings }: { dir: string } & Partial<HubSettings>): Promise<LocalHub> {
  const [hub, storage] = await Promise.all([listen(), listen()]);
  const world: World = {
    url: urlOf(hub),
    storageUrl: urlOf(storage),
    settings: {
      latencyMs: 0,
      connectionBytesPerSecond: Infinity,
      totalBytesPerSecond: Infinity,
      pageSize: 1000,
      partBytes: 16 * 2 ** 20,
      quotaBytes: Infinity,
      rateLimits: { api: 1000, resolvers: 5000 },
      ...settings,
    },
    accounts: new Accounts(),
    blobs: new Blobs(resolve(dir)),
    repos: new Repos(),
    collections: [],
    signer: new Signer(),
    journal: new Journal(),
  };
  const shared = { world, faults: new Faults(), rateLimiter: new RateLimiter(), throttle: new Throttle() };
  const routes = [accountRoutes, browseRoutes, writeRoutes, lfsRoutes, collectionRoutes, resolveRoutes].flat();
  hub.on('request', (request, response) => {
    void new Exchange({ ...shared, host: 'hub', routes }, request, response).run();
  });
  storage.on('request', (request, response) => {
    void new Exchange({ ...shared, host: 'storage', routes: [...cdnRoutes, ...uploadRoutes] }, request, response).run();
  });
  return new LocalHub(world, shared.faults, [hub, storage]);
}

/** The handle by which a test or the demo fills, watches and disturbs the Hub. */
export class LocalHub {
  readonly user = DEFAULT_USER;
  readonly url: string;
  readonly env: { HF_ENDPOINT: string; HF_TOKEN: string };
  readonly settings: HubSettings;
  readonly collections: Collection[];
  readonly requests: LoggedRequest[];
  readonly violations: string[];
  readonly events: EventEmitter;

  constructor(
    private readonly world: World,
    private readonly faults: Faults,
    private readonly servers: Server[],
  ) {
    this.url = world.url;
    this.env = { HF_ENDPOINT: world.url, HF_TOKEN: this.addToken({ role: 'write' }) };
    this.settings = world.settings;
    this.collections = world.collections;
    this.requests = world.journal.requests;
    this.violations = world.journal.violations;
    this.events = world.journal.events;
  }

  addToken(options: TokenOptions): string {
    return this.world.accounts.add(options);
  }

  revokeToken(token = this.env.HF_TOKEN): void {
    this.world.accounts.setRevoked(token, true);
  }

  restoreToken(token = this.env.HF_TOKEN): void {
    this.world.accounts.setRevoked(token, false);
  }

  /** Commits the files, making the repo if it is new, and gives the commit. */
  async addModel(id: string, options: ModelOptions = {}): Promise<string> {
    const { repos, blobs, journal } = this.world;
    const { dir, files = {}, gated, branch = 'main' } = options;
    const changes = new Map<string, Content>();
    for (const path of dir === undefined ? [] : await readdir(dir, { recursive: true })) {
      const location = resolve(dir ?? '', path);
      const isContent = !/^\.(git|cache)\//.test(path) && (await stat(location)).isFile();
      if (isContent) changes.set(path, await blobs.adopt(path, location));
    }
    for (const [path, bytes] of Object.entries(files)) changes.set(path, await blobs.write(path, bytes));
    const repo = repos.find(id) ?? repos.create(id);
    repo.private = options.private ?? repo.private;
    repo.gated = gated === true ? 'manual' : (gated ?? repo.gated);
    repo.granted = options.granted ?? options.private ?? repo.granted;
    repo.disabled = options.disabled ?? repo.disabled;
    if (branch !== 'main' && repo.commits.length === 0) repo.commit('main', 'initial commit', new Map());
    const { sha } = repo.commit(branch, 'Add model', changes);
    journal.changed();
    return sha;
  }

  /** Its files can be downloaded, and no more. */
  addDataset(id: string, files: ModelOptions['files']): Promise<string> {
    return this.addModel(`datasets/${id}`, { files });
  }

  /** The old id then redirects to the new. */
  renameRepo(id: string, newId: string): void {
    this.world.repos.rename(this.#existing(id), newId);
  }

  deleteRepo(id: string): void {
    this.world.repos.remove(this.#existing(id).id);
  }

  repo(id: string): Repo | undefined {
    return this.world.repos.find(id);
  }

  repoIds(): string[] {
    return this.world.repos.all().map((repo) => repo.id);
  }

  /** Copies the files of a repo's main branch into `dir`, under their own names. */
  async exportRepo(id: string, dir: string): Promise<void> {
    const repo = this.#existing(id);
    for (const path of repo.files()) {
      await mkdir(dirname(join(dir, path)), { recursive: true });
      await copyFile(repo.pathOf(path), join(dir, path));
    }
  }

  fault(plan: FaultPlan): Fault {
    return this.faults.add(plan);
  }

  clearFaults(): void {
    this.faults.clear();
  }

  until<T>(predicate: () => T): Promise<NonNullable<T>> {
    return this.world.journal.until(predicate);
  }

  async close(): Promise<void> {
    const closing = this.servers.map((server) => new Promise((closed) => server.close(closed)));
    for (const server of this.servers) server.closeAllConnections();
    await Promise.all(closing);
  }

  #existing(id: string): Repo {
    const repo = this.repo(id);
    if (!repo) throw new Error(`The local Hub has no repo ${id}.`);
    return repo;
  }
}

async function listen(): Promise<Server> {
  // A throttled upload may take any time.
  const server = createServer({ requestTimeout: 0 }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

function urlOf(server: Server): string {
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
