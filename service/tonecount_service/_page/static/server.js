// Requests to the server that this page came from.

import { askForToken, storedToken } from "./token.js";

const TIMEOUT_MS = 8000;

/** Relative to the page, so that it also works under a proxy's path. */
export const address = (path) => new URL(`./${path}`, document.baseURI);

const credentials = () => (storedToken() ? { Authorization: `Bearer ${storedToken()}` } : {});

export const getJson = async (path, options) => (await get(path, options)).json();

/** The route's reply. It asks for the token as often as the server refuses it. */
export async function get(path, { accept = [200], onLocked } = {}) {
  for (;;) {
    const reply = await fetch(address(path), {
      headers: credentials(),
      cache: "no-store",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    if (accept.includes(reply.status)) return reply;
    if (reply.status !== 401) throw new Error(`the server answered ${reply.status}`);
    onLocked?.();
    await askForToken();
  }
}

/** The route's answer to raw samples. Its refusal is thrown, in the server's words and with its `status`. */
export async function postSamples(path, options, body, signal) {
  const url = address(path);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  url.search = new URLSearchParams(given.map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]));
  const reply = await fetch(url, { method: "POST", headers: { ...credentials(), "Content-Type": "application/octet-stream" }, body, signal });
  if (reply.ok) return reply.json();
  const { detail } = await reply.json().catch(() => ({}));
  throw Object.assign(new Error(detail ?? `the server answered ${reply.status}`), { status: reply.status });
}

function openSocket(path, query) {
  const url = address(path);
  url.protocol = url.protocol.replace("http", "ws");
  url.search = new URLSearchParams(query);
  // A browser's WebSocket cannot set headers, and a URL would end up in logs.
  const encoded = btoa(storedToken()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(url, encoded ? ["tonecount", `bearer.${encoded}`] : ["tonecount"]);
}

/** Hands on a socket's messages until stop(). `onEnd(problem, wasOpen)` gets its `error` message, or null. */
export function listen(path, query, onEnd, onMessage) {
  const socket = openSocket(path, query);
  let wasOpen = false;
  socket.addEventListener("open", () => (wasOpen = true));
  socket.onclose = () => onEnd(null, wasOpen);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.type === "error") onEnd(message, wasOpen);
    else onMessage(message);
  };
  const stop = () => {
    socket.onmessage = socket.onclose = socket.onopen = null;
    socket.close();
  };
  return { socket, stop };
}
