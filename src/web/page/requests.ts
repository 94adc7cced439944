import { useEffect, useState } from 'preact/hooks';
import { ApiError, type Names, get, messageOf, withQuery } from './api.js';

export interface Loading<Answer> {
  answer?: Answer;
  error?: string;
  code?: string;
  reload: () => void;
}

/** Asks again when the path or `version` changes. The earlier answer stays until then, so that focus is not lost. */
export function useAnswer<Answer>(path: string | undefined, version?: unknown): Loading<Answer> {
  const [state, setState] = useState<Omit<Loading<Answer>, 'reload'>>({});
  const [round, setRound] = useState(0);
  useEffect(() => {
    let isWanted = true;
    if (path !== undefined)
      get<Answer>(path).then(
        (answer) => isWanted && setState({ answer }),
        (error: unknown) =>
          isWanted &&
          setState((last) => ({
            ...last,
            error: messageOf(error),
            code: error instanceof ApiError ? error.code : undefined,
          })),
      );
    return () => void (isWanted = false);
  }, [path, version, round]);
  return { ...state, reload: () => setRound((it) => it + 1) };
}

export interface Action {
  isBusy: boolean;
  error?: string;
  run: (work: () => Promise<unknown>) => void;
}

/** One at a time, so that a double click orders once. */
export function useAction(): Action {
  const [state, setState] = useState<{ isBusy: boolean; error?: string }>({ isBusy: false });
  const [guard] = useState({ isBusy: false });
  const end = (error?: string): void => setState({ isBusy: (guard.isBusy = false), error });
  return {
    ...state,
    run(work) {
      if (guard.isBusy) return;
      setState({ isBusy: (guard.isBusy = true) });
      work().then(
        () => end(),
        (error: unknown) => end(messageOf(error)),
      );
    },
  };
}

const MAX_NAMES = 20;

/** Gives a member's name once it is known, and their id until then. */
export function useNames(ids: string[]): (id: string) => string {
  const asked = [...new Set(ids)].slice(0, MAX_NAMES).sort().join();
  const { answer } = useAnswer<Names>(asked === '' ? undefined : withQuery('api/names', { ids: asked }));
  return (id) => answer?.names[id] ?? id;
}
