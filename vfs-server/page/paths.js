// Paths in the vault. See `Path` in types/global.d.ts.

export const ROOT = /** @type {Path} */ ("/");

/** @param {Uint8Array} bytes */
function encode(bytes) {
  const escape = (/** @type {number} */ byte) => {
    const character = String.fromCharCode(byte);
    return /[\w./~-]/.test(character) ? character : `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
  };
  return Array.from(bytes, escape).join("");
}

/** @param {string} encoded */
function decode(encoded) {
  const bytes = encoded.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  return Uint8Array.from(bytes, (character) => character.charCodeAt(0));
}

/** @param {string} text */
export function encodeText(text) {
  return encode(new TextEncoder().encode(text));
}

/**
 * The path in a URL, however the browser has spelled it.
 * @param {string} encoded
 */
export function fromUrl(encoded) {
  return /** @type {Path} */ (`/${encode(decode(encoded)).split("/").filter(Boolean).join("/")}`);
}

/** @param {Api<"Path">} entry */
export function pathOf({ path, path_base64 }) {
  const exact = path_base64 && Uint8Array.from(atob(path_base64), (character) => character.charCodeAt(0));
  return /** @type {Path} */ (exact ? encode(exact) : encodeText(path));
}

/** @param {string} encoded */
function decodeText(encoded, fatal = false) {
  return new TextDecoder("utf-8", { fatal, ignoreBOM: true }).decode(decode(encoded));
}

/**
 * Text to show. Characters that are invisible, or that could disguise a name, are spelled out.
 * @param {string} encoded
 */
export function shown(encoded) {
  return decodeText(encoded).replace(
    /[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu,
    (character) => `\\u{${character.charCodeAt(0).toString(16)}}`,
  );
}

/**
 * The form that a JSON body takes.
 * @param {Path} path
 * @returns {Api<"Bytes">}
 */
export function json(path) {
  try {
    return decodeText(path, true);
  } catch {
    return { base64: btoa(String.fromCharCode(...decode(path))) };
  }
}

/** @param {Path} path */
export function encodedName(path) {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** @param {Path} path */
export function nameOf(path) {
  return shown(encodedName(path));
}

/** @param {Path} path */
export function parentOf(path) {
  return /** @type {Path} */ (path.slice(0, path.lastIndexOf("/")) || ROOT);
}

/**
 * @param {Path} dir
 * @param {string} encoded
 */
export function join(dir, encoded) {
  return /** @type {Path} */ (`${dir === ROOT ? "" : dir}/${encoded}`);
}

/**
 * The path of a name that someone typed.
 * @param {Path} dir
 * @param {string} name
 */
export function child(dir, name) {
  if (name.includes("/") || ["", ".", ".."].includes(name.trim()))
    throw new Error("A name cannot be empty, be only dots, or have a slash in it.");
  return join(dir, encodeText(name));
}
