// The REST API. Paths are relative, so the page also works under a proxy's prefix.

import { h } from "./dom.js";

/** The name of something in the tab's storage, which servers under other prefixes of the host share. */
export const stored = (name) => `bros-${name} ${location.pathname}`;

const KEY = stored("key");

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const setKey = (key) => (key ? sessionStorage.setItem(KEY, key) : sessionStorage.removeItem(KEY));

export class Problem extends Error {
  constructor(status, detail, errors = []) {
    super(detail);
    Object.assign(this, { status, errors });
  }

  get isPassing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

async function request(path, options = {}) {
  const headers = { ...options.headers };
  if (hasKey()) headers.Authorization = `Bearer ${sessionStorage.getItem(KEY)}`;
  const response = await fetch(`v1/${path}`, { ...options, headers }).catch(() => {
    throw new Problem(0, "The server does not answer.");
  });
  if (response.ok) return response;
  // A proxy's refusal is not a problem document.
  const isPlain = response.headers.get("Content-Type")?.startsWith("text/plain");
  const problem = await (isPlain ? response.text().then((text) => ({ detail: text.trim().slice(0, 500) })) : response.json()).catch(() => null);
  throw new Problem(response.status, problem?.detail || `The server answered ${response.status}.`, problem?.errors);
}

const read = (response) => response.json().catch(() => {
  throw new Problem(0, "The answer was cut short, or did not come from the API.");
});

const address = (path, query = {}) => `${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value))}`;

export const get = (path, query) => request(address(path, query)).then(read);

/** For what may have been deleted. */
export const getIfThere = (path) =>
  get(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export function post(path, body, options = {}) {
  const isJson = body && !(body instanceof FormData);
  const content = isJson ? { body: JSON.stringify(body), headers: { ...options.headers, "Content-Type": "application/json" } } : { body };
  return request(path, { method: "POST", ...options, ...content }).then(read);
}

export const remove = (path, options) => request(path, { method: "DELETE", ...options });

function nameIn(headers) {
  const [, plain, encoded] = /filename="([^"]*)"|filename\*=utf-8''([^;]*)/i.exec(headers.get("Content-Disposition")) ?? [];
  return plain ?? decodeURIComponent(encoded ?? "download");
}

/** A link could not send the key. Without a name, the file gets the server's. */
export async function download(path, name, query) {
  const response = await request(address(path, query));
  const url = URL.createObjectURL(await response.blob());
  name ??= nameIn(response.headers);
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
  return { name, headers: response.headers };
}
