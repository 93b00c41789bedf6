// The page's URLs, and moving between them.

import { query } from "./api.js";
import { ROOT } from "./paths.js";

/** Set while the reader has typed something that leaving the view would lose. */
export const unsaved = { exists: () => false };

/**
 * The URL of a view, on the same branch and at the same time unless `params` say otherwise.
 * @param {Place} place
 * @param {string} view
 * @param {string} [path]
 * @param {Params} [params]
 */
export function href(place, view, path = ROOT, params = {}) {
  const all = { branch: place.branch, at: place.at, ...params };
  const branch = all.branch === place.access.branch ? null : all.branch;
  return `/${view}${path === ROOT ? "" : path}${query({ ...all, branch })}`;
}

/**
 * This URL, with some parameters changed.
 * @param {Params} changes
 */
export function here(changes) {
  const params = new URLSearchParams(location.search);
  const current = Object.fromEntries([...params.keys()].map((name) => [name, params.getAll(name)]));
  return location.pathname + query({ ...current, ...changes });
}

export function mayLeave() {
  return !unsaved.exists() || confirm("Leave without saving your changes?");
}

/**
 * @param {string} url
 * @param {{replace?: boolean}} [how]
 */
export function go(url, { replace = false } = {}) {
  if (!mayLeave()) return;
  if (replace) {
    history.replaceState(history.state, "", url);
  } else {
    history.replaceState({ ...history.state, scroll: scrollY }, "");
    history.pushState({ from: location.pathname }, "", url);
  }
  dispatchEvent(new CustomEvent("place", { detail: replace ? "replaced" : "new" }));
}

/** Draws the view again, after a change. */
export function refresh() {
  dispatchEvent(new CustomEvent("place", { detail: "same" }));
}
