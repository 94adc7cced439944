import { Refusal } from '../support/errors.js';
import { truncate } from '../support/format.js';
import { redact } from '../support/redact.js';
import { isRepoId } from './names.js';

export interface ModelReference {
  id: string;
  revision?: string;
}

const HUB_HOST = /^(www\.)?(huggingface\.co|hf\.co)$/i;
const OTHER_KINDS = ['dataset', 'space', 'collection', 'bucket', 'kernel', 'paper'];
const PAGES_WITH_REVISION = ['tree', 'blob', 'resolve', 'raw', 'blame', 'commit', 'commits'];

/** Parses a Hub id or link in any form that people paste. The result is never a path or another host. */
export function parseReference(input: string, endpoint: string): ModelReference {
  return parseLink(input, endpoint).reference;
}

/** The folder of the page that a link shows, if that is not the top level. */
export function folderIn(input: string, endpoint: string): string | undefined {
  return parseLink(input, endpoint).folder || undefined;
}

function parseLink(input: string, endpoint: string): { reference: ModelReference; folder?: string } {
  const shown = `"${truncate(redact(input.trim()), 100)}"`;
  const invalid = (why: string): Refusal =>
    new Refusal('invalid_model', `${shown} ${why}. Give a Hugging Face link or an id such as Qwen/Qwen3-8B.`);

  const link = unwrap(input);
  if (/\s/.test(link)) throw invalid('has a space in it, and a job takes one model');
  const path = stripHost(link.replace(/[?#].*$/, ''), endpoint);
  if (path === undefined) throw invalid('is not on Hugging Face');
  const segments = path.replace(/\/+$/, '').split('/');
  if (segments[0]?.toLowerCase() === 'models') segments.shift();
  const [owner = '', named, ...rest] = segments;

  const kind = OTHER_KINDS.find((it) => `${it}s` === owner.toLowerCase());
  if (kind) throw new Refusal('not_a_model', `${shown} is a ${kind}, not a model. Link to the model's own page.`);
  if (named === undefined) throw invalid('needs both an owner and a name');

  // Accepts `name@revision`, `name.git`, and Ollama's `name:Q4_K_M`.
  const [name = '', pinned] = named.split(/@(.*)/);
  const id = `${owner}/${name.replace(/:[\w.-]+$/, '').replace(/\.git$/i, '')}`;
  if (!isRepoId(id)) throw invalid('is not a model id');

  const [page = '', ...afterPage] = rest;
  const inPage = PAGES_WITH_REVISION.includes(page.toLowerCase()) ? afterPage : [];
  const [revision, ...inRepo] = revisionAndPath(pinned === undefined ? inPage : [pinned, ...rest]);
  if (revision === undefined) return { reference: { id } };
  if (!/^\w[\w./+-]{0,199}$/.test(revision) || revision.includes('..')) throw invalid('has an invalid revision');
  // A branch's letter case matters; a commit's and a pull request's do not.
  const exact = /^([\da-f]{40}|refs\/pr\/\d+)$/i.test(revision) ? revision.toLowerCase() : revision;
  const folder = (pinned !== undefined || page.toLowerCase() === 'tree' ? inRepo : inRepo.slice(0, -1)).join('/');
  return { reference: { id, revision: exact }, folder };
}

/** Strips the markup and punctuation that Discord and editors put around a link. */
function unwrap(input: string): string {
  const text = input.replace(/[\u200B-\u200D\u2060\uFEFF]/g, '').trim();
  const bare = (it: string): string => it.replace(/^[\s<(*|`"'“‘]+/, '').replace(/[\s>)*|`"'”’.,;!]+$/, '');
  return bare(bare(text).replace(/^\[[^\]]*\]\(/, ''));
}

function stripHost(text: string, endpoint: string): string | undefined {
  if (/^hf:\/\//i.test(text)) return text.slice('hf://'.length);
  const address = text.replace(/^git@([^:/]+):/i, '$1/').replace(/^(https?:\/\/|ssh:\/\/git@)/i, '');
  const ours = `${endpoint.replace(/^https?:\/\//, '')}/`.toLowerCase();
  if (address.toLowerCase().startsWith(ours)) return address.slice(ours.length);
  const [first = '', ...rest] = address.split('/');
  if (HUB_HOST.test(first)) return rest.join('/');
  const looksLikeHost = address !== text || (/\w[.:]\w/.test(first) && rest.length > 1);
  return looksLikeHost ? undefined : text;
}

/** A revision is one encoded segment, except for `refs/pr/N` and `refs/convert/…`. */
function revisionAndPath(segments: string[]): string[] {
  const length = /^refs\/(pr|convert)$/i.test(segments.slice(0, 2).join('/')) ? 3 : 1;
  return segments.length === 0 ? [] : [segments.slice(0, length).join('/'), ...segments.slice(length)].map(decoded);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
