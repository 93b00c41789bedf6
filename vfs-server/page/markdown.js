// Markdown, built from the steps that the server has parsed it into.

import { link, read } from "./api.js";
import { h } from "./dom.js";
import { fromUrl } from "./paths.js";
import { href } from "./place.js";

/** @typedef {string | null | {tag: keyof HTMLElementTagNameMap, url?: string, start?: number}} Step */

const MAX_DEPTH = 100;
const IN_VAULT = "vault:";

/**
 * @param {Place} place
 * @param {number | null} version
 */
export async function markdown(place, version) {
  /** @type {Step[]} */
  const steps = await read(place, `/page/markdown${place.path}`, { version });
  /** @type {HTMLElement[]} */
  const open = [h("article", { class: "prose" })];
  for (const step of steps) {
    const parent = open[Math.min(open.length - 1, MAX_DEPTH)];
    if (step === null) open.pop();
    else if (typeof step === "string") parent.append(step);
    else
      open.push(
        parent.appendChild(
          step.url === undefined ? h(step.tag, { start: step.start }) : linked(place, step.tag, step.url),
        ),
      );
  }
  return open[0];
}

/**
 * A picture from another site is shown as a link, so opening a file tells nobody about it.
 * @param {Place} place
 * @param {string} tag
 * @param {string} address
 */
function linked(place, tag, address) {
  const base = `${IN_VAULT}${place.path}`;
  const url = URL.canParse(address, base) ? new URL(address, base) : null;
  if (url && ["http:", "https:", "mailto:"].includes(url.protocol))
    return h("a", { href: url.href, target: "_blank", rel: "noreferrer" });
  if (url?.protocol !== IN_VAULT || url.host) return h("span");
  const path = fromUrl(url.pathname);
  const anchor = h("a", { href: href(place, "files", path) });
  if (tag === "img") {
    link(place, `files${path}`).then((src) =>
      anchor.replaceChildren(h("img", { src, alt: anchor.textContent })),
    );
  }
  return anchor;
}
