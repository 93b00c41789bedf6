// Editing a text file. Saving fails if someone else has changed it meanwhile.

import { hasCode, request } from "./api.js";
import { dialog, toast } from "./dialogs.js";
import { button, emptyState, h } from "./dom.js";
import { go, here, unsaved } from "./place.js";

/**
 * A text area holds only LF, so this puts CRLF back. It is null for a text that mixes them.
 * @param {string} text
 * @param {string} label
 */
export function textArea(text, label) {
  const isCrlf = text.includes("\r");
  if (isCrlf && /\r(?!\n)|(?<!\r)\n/.test(text)) return null;
  const element = h("textarea", { class: "editor", "aria-label": label, spellcheck: "false" });
  element.value = text;
  return { element, text: () => (isCrlf ? element.value.replaceAll("\n", "\r\n") : element.value) };
}

/** @param {ArrayBuffer} bytes */
function exactText(bytes) {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return null;
  }
}

/** @param {Place} place */
export async function editor(place) {
  const [route, params] = [`files${place.path}`, { branch: place.branch }];
  const response = await request(route, params, { signal: place.signal });
  const original = exactText(await response.arrayBuffer());
  const area = original === null || original.includes("\0") ? null : textArea(original, "Content");
  if (!area) {
    return emptyState(
      "alert",
      "This file cannot be edited here",
      "It is not UTF-8, or it mixes line endings, so saving it would change more than you typed.",
    );
  }
  unsaved.exists = () => area.text() !== original;
  /** @param {Record<string, string>} headers */
  const put = async (headers) => {
    area.element.readOnly = true;
    await request(route, params, { method: "PUT", headers, body: area.text() }).finally(
      () => (area.element.readOnly = false),
    );
    unsaved.exists = () => false;
    toast("Saved.");
    go(here({ tab: null }), { replace: true });
  };
  /** @param {string | null | undefined} hash of what is there now */
  const offerToReplace = (hash) => {
    const theirs =
      hash && h("a", { href: here({ tab: "versions" }), target: "_blank" }, "See what they changed");
    const text = hash
      ? "If you save now, your text replaces theirs, which stays among the file's versions. "
      : "It has been moved or deleted. If you save now, your text becomes a new file of this name.";
    const submit = () => put(hash ? { "if-match": `"${hash}"` } : { "if-none-match": "*" });
    return dialog("Someone else has changed this file", h("p", {}, text, theirs), {
      verb: "Save mine anyway",
      submit,
      isDangerous: true,
    });
  };
  // A proxy that compresses the file marks its ETag as weak.
  const tag = response.headers.get("etag")?.replace(/^W\//, "") ?? "";
  const save = () =>
    put({ "if-match": tag }).catch((error) =>
      hasCode(error, "version_mismatch") ? offerToReplace(error.failure.hash) : Promise.reject(error),
    );
  const saver = button("Save", save, { kind: "primary" });
  area.element.addEventListener("keydown", (event) => {
    if (event.key !== "s" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    saver.click();
  });
  return [
    area.element,
    h(
      "div",
      { class: "actions end" },
      h("a", { class: "button", href: here({ tab: null }) }, "Cancel"),
      saver,
    ),
  ];
}
