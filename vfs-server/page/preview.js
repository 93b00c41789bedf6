// Showing what a file holds.

import { hasCode, link, read, request } from "./api.js";
import { emptyState, h, notice } from "./dom.js";
import { endingOf } from "./file-types.js";
import { size } from "./format.js";
import { highlighter } from "./highlight.js";
import { markdown } from "./markdown.js";
import { nameOf } from "./paths.js";

/** The most of a text that is shown. */
export const MAX_TEXT = 1 << 20;
const MAX_LINES = 10_000;

/** @param {string} type */
export function isText(type) {
  return (
    /^text\/|(json|xml|javascript|yaml|toml|-sh|sql)$/.test(type.split(";")[0]) &&
    !/\.(openxml|oasis)/.test(type)
  );
}

/**
 * The other way to show a file, if there is one.
 * @param {string} type
 * @param {string} name
 */
export function alternative(type, name) {
  if (["md", "markdown"].includes(endingOf(name)) || ["text/html", "image/svg+xml"].includes(type))
    return "Source";
  return type === "application/pdf" ? "Text" : null;
}

/**
 * @param {Place} place
 * @param {number | null} version
 * @param {boolean} isAlternative
 * @returns {Promise<Child>}
 */
export async function preview(place, version, isAlternative) {
  const [route, name] = [`files${place.path}`, nameOf(place.path)];
  const params = { branch: place.branch, at: place.at, version };
  const head = await request(route, params, { method: "HEAD", signal: place.signal }).catch(() =>
    request(route, params, { headers: { range: "bytes=0-0" } }),
  );
  const [type, length] = [head.headers.get("content-type") ?? "", Number(head.headers.get("content-length"))];
  const family = type.split("/")[0];
  if (length === 0) return emptyState("file", "This file is empty");
  if (["image", "audio", "video"].includes(family) && !isAlternative)
    return media(family, await link(place, route, { version }), name);
  if (type === "application/pdf" && navigator.pdfViewerEnabled && !isAlternative) {
    const page = Number(place.params.get("page")) || 1;
    return h("iframe", {
      class: "framed",
      title: name,
      src: `${await link(place, route, { version })}#page=${page}&navpanes=0&view=FitH`,
    });
  }
  const isMarkdown = ["md", "markdown"].includes(endingOf(name)) && type.endsWith("utf-8");
  if (isMarkdown && !isAlternative && length <= MAX_TEXT) return markdown(place, version);
  if (type.startsWith("text/html") && !isAlternative)
    return h("iframe", {
      class: "framed",
      title: name,
      sandbox: true,
      src: await link(place, route, { version }),
    });
  if (isText(type)) {
    const response = await request(route, params, {
      headers: { range: `bytes=0-${MAX_TEXT - 1}` },
      signal: place.signal,
    });
    const text = new TextDecoder().decode(await response.arrayBuffer(), { stream: true });
    // Text in another encoding is decoded by the server.
    if (!/[\0\uFFFD]/.test(text) || length > 32 * MAX_TEXT) return lines(place, text, length > MAX_TEXT);
  }
  return documentText(place, version);
}

/**
 * @param {string} family
 * @param {string} src
 * @param {string} name
 */
function media(family, src, name) {
  /** @type {() => void} */
  const onerror = () =>
    box.replaceChildren(
      emptyState("file", "This browser cannot show this file", "Download it to open it in another program."),
    );
  const player = { src, controls: true, preload: "metadata", onerror };
  const box = h(
    "div",
    { class: "media" },
    family === "image"
      ? h("img", { src, alt: name, onerror })
      : h(family === "audio" ? "audio" : "video", player),
  );
  return box;
}

/**
 * @param {Place} place
 * @param {string} text
 * @param {boolean} isCut
 */
function lines(place, text, isCut) {
  const [all, color] = [text.replace(/(\r\n?|\n)$/, "").split(/\r\n?|\n/), highlighter(nameOf(place.path))];
  const wanted = Number(place.params.get("line"));
  const rows = all
    .slice(0, MAX_LINES)
    .map((line, index) =>
      h(
        "div",
        { class: index + 1 === wanted && "found", "data-line": index + 1 },
        h("span", {}, color(line)),
      ),
    );
  return [
    h("div", { class: "source" }, rows),
    (isCut || all.length > MAX_LINES) &&
      notice("plain", "This is only the start of the file. Download it to see the rest."),
  ];
}

/**
 * @param {Place} place
 * @param {number | null} version
 */
async function documentText(place, version) {
  try {
    /** @type {Api<"Text">} */
    const { text, detail } = await read(place, `text${place.path}`, { version });
    const [pages, wanted] = [
      text
        .slice(0, MAX_TEXT)
        .replace(/\n([ \t]*\n){2,}/g, "\n\n")
        .split("\f"),
      Number(place.params.get("page")),
    ];
    const sheet = (/** @type {string} */ page, /** @type {number} */ index) =>
      h(
        "section",
        { class: `sheet ${index + 1 === wanted ? "found" : ""}` },
        pages.length > 1 && h("h3", {}, `Page ${index + 1}`),
        page,
      );
    return [
      detail && notice("warn", `Some of the text cannot be read: ${detail}.`),
      pages.map(sheet),
      text.length > MAX_TEXT && notice("plain", `This is only the first ${size(MAX_TEXT)} of the text.`),
    ];
  } catch (error) {
    if (!hasCode(error, "unsearchable")) throw error;
    return emptyState("file", "There is no preview of this file", error.message);
  }
}
