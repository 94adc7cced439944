import { useEffect, useState } from 'preact/hooks';
import type { Queue } from './api.js';

export interface LiveQueue {
  queue?: Queue;
  isLost: boolean;
}

const RETRY_MS = 3000;

export function useLiveQueue(): LiveQueue {
  const [live, setLive] = useState<LiveQueue>({ isLost: false });
  useEffect(() => {
    let source: EventSource;
    let retry: number | undefined;
    function connect(): void {
      source = new EventSource('api/events');
      source.addEventListener('queue', ({ data }: MessageEvent<string>) =>
        setLive({ queue: JSON.parse(data) as Queue, isLost: false }),
      );
      // A browser would give up for good after one error status, such as a proxy's during a restart.
      source.onerror = () => {
        source.close();
        setLive((last) => ({ ...last, isLost: true }));
        retry = window.setTimeout(connect, RETRY_MS);
      };
    }
    connect();
    return () => {
      source.close();
      clearTimeout(retry);
    };
  }, []);
  return live;
}
