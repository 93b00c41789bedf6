// Files and folders that are dropped on the page, or chosen in a dialog.

import { toast } from "./dialogs.js";
import { h } from "./dom.js";
import { encodeText, join } from "./paths.js";
import { upload } from "./uploads.js";

/** The folder that was shown last. It takes drops only while it is still shown. */
export const dropTarget = { place: /** @type {Place | undefined} */ (undefined) };

export function acceptDrops() {
  const target = () =>
    dropTarget.place?.canWrite && !dropTarget.place.signal.aborted ? dropTarget.place : undefined;
  const mark = (/** @type {boolean} */ isOver) => document.body.classList.toggle("dropping", isOver);
  addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    mark(Boolean(target()));
  });
  addEventListener("dragleave", (event) => event.relatedTarget || mark(false));
  addEventListener("drop", async (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    mark(false);
    const place = target();
    if (!place) return toast("To upload, open a folder that you can change, and drop the files there.");
    // The items are gone once this handler first waits.
    const items = [...event.dataTransfer.items].map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
    for (const item of items) {
      if (item instanceof File) upload(place, join(place.path, encodeText(item.name)), item);
      else if (item) await walk(place, place.path, item);
    }
  });
}

/**
 * @param {Place} place
 * @param {Path} dir
 * @param {FileSystemEntry} entry
 */
async function walk(place, dir, entry) {
  const path = join(dir, encodeText(entry.name));
  try {
    if (entry.isFile) {
      return upload(
        place,
        path,
        await new Promise((resolve, reject) =>
          /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject),
        ),
      );
    }
    const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
    // A browser lists a folder in batches, and an empty batch is the end.
    for (let isEmpty = true; ; isEmpty = false) {
      /** @type {FileSystemEntry[]} */
      const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
      if (batch.length === 0) return isEmpty ? upload(place, path, "folder") : undefined;
      for (const inside of batch) await walk(place, path, inside);
    }
  } catch {
    upload(place, path, "unreadable");
  }
}

/**
 * @param {Place} place
 * @param {boolean} isFolder
 */
export function chooseUploads(place, isFolder) {
  const onchange = () => {
    for (const file of input.files ?? [])
      upload(place, join(place.path, encodeText(file.webkitRelativePath || file.name)), file);
  };
  const input = h("input", { type: "file", multiple: true, webkitdirectory: isFolder, onchange });
  input.click();
}
