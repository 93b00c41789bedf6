// A commit in a list.

import { h } from "./dom.js";
import { when } from "./format.js";
import { href } from "./place.js";

/**
 * @param {Place} place
 * @param {Api<"Commit">} commit
 */
export function commitUrl(place, commit) {
  return href(place, "commits", `/${commit.seq}`, { at: null });
}

/**
 * Its message, unless that only names an MCP tool.
 * @param {Api<"Commit">} commit
 */
export function commitTitle({ message, summary, meta }) {
  return message && message !== `mcp ${meta.tool}` ? message : summary;
}

/** @param {Api<"Commit">} commit */
export function commitFacts(commit) {
  const meta = Object.entries(commit.meta).map(([key, value]) =>
    h("span", { class: "badge" }, `${key}=${value}`),
  );
  return h(
    "div",
    { class: "facts-line" },
    h("span", {}, `#${commit.seq}`),
    when(commit.time),
    commit.actor && h("span", {}, commit.actor),
    commitTitle(commit) !== commit.summary && h("span", {}, commit.summary),
    meta,
  );
}

/**
 * @param {Place} place
 * @param {Api<"Commit">} commit
 */
export function commitRow(place, commit) {
  return h(
    "li",
    { "data-row": true },
    h(
      "div",
      { class: "grow" },
      h("a", { class: "title", href: commitUrl(place, commit) }, commitTitle(commit)),
      commitFacts(commit),
    ),
  );
}
