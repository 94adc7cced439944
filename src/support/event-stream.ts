/** The data of each server-sent event. It reads only what our own server writes, in Node and in a browser. */
export async function* eventsIn({ body }: { body: ReadableStream<Uint8Array> | null }): AsyncGenerator<string> {
  const [reader, decoder] = [body?.getReader(), new TextDecoder()];
  let rest = '';
  try {
    for (let part = await reader?.read(); part && !part.done; part = await reader?.read()) {
      const lines = (rest + decoder.decode(part.value, { stream: true })).split('\n');
      rest = lines.pop() ?? '';
      for (const line of lines) if (line.startsWith('data: ')) yield line.slice('data: '.length);
    }
  } finally {
    await reader?.cancel().catch(() => undefined);
  }
}
