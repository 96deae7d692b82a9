// Requests to the API. Paths are relative, so the page works under any prefix of a reverse proxy.

const TIMEOUT_MS = 15000;

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// An index key may be too large for a JavaScript number to hold exactly. Such a key is kept as text.
const keepLongIntegers = (name, value, context) =>
  name === "key" && context?.source && Math.abs(value) > Number.MAX_SAFE_INTEGER ? context.source : value;

export async function get(parts, query = {}) {
  // The page's URL may contain a user name and password. fetch refuses such a URL, so they are left out.
  const url = new URL(`api/${parts.map(encodeURIComponent).join("/")}`, location.origin + location.pathname);
  for (const [name, value] of Object.entries(query)) if (value != null) url.searchParams.set(name, value);
  let response, text;
  try {
    response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    text = await response.text();
  } catch {
    throw new ApiError(0, "matsketch does not answer.");
  }
  const isJson = response.headers.get("Content-Type") === "application/json";
  if (response.ok && isJson) return JSON.parse(text, keepLongIntegers);
  throw new ApiError(response.status, isJson ? JSON.parse(text).error : `The server answered ${response.status}.`);
}
