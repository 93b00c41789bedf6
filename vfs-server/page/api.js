// Requests to the server. The token is in local storage, which unlike a cookie belongs to one port,
// and is not sent with the requests of other sites.

import { sentence } from "./format.js";

export const token = {
  get: () => sessionStorage.getItem("token") ?? localStorage.getItem("token"),
  /** @param {string} value */
  set(value, onlyInThisTab = false) {
    sessionStorage.removeItem("token");
    (onlyInThisTab ? sessionStorage : localStorage).setItem("token", value);
  },
  forget: () => (sessionStorage.getItem("token") ? sessionStorage : localStorage).removeItem("token"),
};

export class ApiError extends Error {
  /** @param {Api<"Failure">} failure */
  constructor(failure) {
    super(sentence(failure.error.message.replace(/`([^`]*)`/g, "“$1”")));
    this.code = failure.error.code;
    this.failure = failure;
  }

  static unreachable() {
    const message = "the server cannot be reached. Check that `vfs serve` is still running";
    return new ApiError({ error: { code: "unreachable", message } });
  }

  /**
   * A proxy may answer in place of the server.
   * @param {number} status
   * @param {string} body
   */
  static of(status, body) {
    try {
      return new ApiError(JSON.parse(body));
    } catch {
      return new ApiError({
        error: { code: "unreachable", message: `the server answered with status ${status}` },
      });
    }
  }
}

/**
 * @param {unknown} error
 * @param {string} code
 * @returns {error is ApiError}
 */
export function hasCode(error, code) {
  return error instanceof ApiError && error.code === code;
}

/** @param {Params} params */
export function query(params) {
  // Browsers escape an apostrophe in a query, and a signed link must stay as it is.
  const escape = (/** @type {string} */ text) => encodeURIComponent(text).replaceAll("'", "%27");
  const pairs = Object.entries(params).flatMap(([name, value]) => {
    if (value === false || value === null || value === undefined) return [];
    const values =
      typeof value === "object" && "encoded" in value
        ? value.encoded
        : [value].flat().map(String).map(escape);
    return values.map((text) => `${name}=${text}`);
  });
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}

/**
 * @param {string} route
 * @param {Params} params
 */
export function url(route, params) {
  return `${route.startsWith("/") ? "" : "/api/v1/"}${route}${query(params)}`;
}

/**
 * @param {string} route
 * @param {Params} params
 * @param {RequestInit & {headers?: Record<string, string>}} [init]
 */
export async function request(route, params, init = {}) {
  const headers = { authorization: `Bearer ${token.get()}`, ...init.headers };
  const response = await fetch(url(route, params), { ...init, headers }).catch((error) => {
    throw error.name === "AbortError" ? error : ApiError.unreachable();
  });
  if (!response.ok) throw ApiError.of(response.status, await response.text());
  return response;
}

/**
 * Reads at a place's branch and time.
 * @param {Pick<Place, "branch" | "at"> & {signal?: AbortSignal}} place
 * @param {string} route
 * @param {Params} [params]
 * @returns {Promise<any>}
 */
export async function read({ branch, at, signal }, route, params = {}) {
  return (await request(route, { branch, at, ...params }, { signal })).json();
}

/**
 * @param {string} route
 * @param {Params} params
 * @param {object} body
 * @returns {Promise<any>}
 */
export async function post(route, params, body) {
  const headers = { "content-type": "application/json" };
  return (await request(route, params, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/**
 * Makes one commit.
 * @param {Pick<Place, "branch">} place
 * @param {Api<"Operation">[]} changes
 * @returns {Promise<Api<"Changed">>}
 */
export async function change({ branch }, changes) {
  try {
    return await post("changes", { branch }, { changes });
  } catch (error) {
    if (hasCode(error, "version_mismatch") && changes[error.failure.index ?? 0].op === "require_hash") {
      error.message = `Someone else has changed ${error.failure.error.path} since you saw it, so nothing was done.`;
    }
    throw error;
  }
}

/**
 * A URL that works without the token, as a picture or a download needs.
 * @param {Place} place
 * @param {string} route
 * @param {Params} [params]
 * @returns {Promise<string>}
 */
export async function link({ branch, at }, route, params = {}) {
  return (await (await request("link", { url: url(route, { branch, at, ...params }) })).json()).url;
}
