// Following the server's commits. `EventSource` cannot send a token, so this reads the stream itself.

import { request } from "./api.js";

const RETRY_MS = 3000;

/**
 * Calls `notify` with each commit. A browser allows few connections to one server, so a tab that is
 * hidden gives its own up, and catches up when it is shown.
 * @param {boolean} all whether to follow every branch
 * @param {(commit: Api<"Commit">) => void} notify
 */
export async function followCommits(all, notify) {
  /** @type {string | undefined} */
  let after;
  let stop = new AbortController();
  document.addEventListener("visibilitychange", () => document.hidden && stop.abort());
  for (;;) {
    if (document.hidden)
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    stop = new AbortController();
    try {
      const response = await request("events", { all, after }, { signal: stop.signal });
      const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
      let rest = "";
      for (let piece = await reader?.read(); piece?.value; piece = await reader?.read()) {
        const events = (rest + piece.value).split("\n\n");
        rest = events.pop() ?? "";
        for (const event of events) {
          const [id, kind, data] = event.split("\n");
          if (id.startsWith("id: ")) after = id.slice(4);
          if (kind === "event: commit") notify(JSON.parse(data.slice(6)));
        }
      }
    } catch {
      // The reader's own next request will say what is wrong.
    }
    if (!stop.signal.aborted) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
