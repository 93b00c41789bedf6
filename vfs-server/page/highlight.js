// Colours for source code. It knows comments, strings, numbers and common keywords, a line at a time.

import { h } from "./dom.js";
import { endingOf } from "./file-types.js";

const KEYWORDS =
  "as async await break case catch class const continue def default defer do elif else enum except export extends false " +
  "finally fn for from func function if impl import in interface is lambda let match mod mut new nil None not null " +
  "package pub public private raise return self static struct switch this throw trait True true False try type typedef " +
  "union use var void where while with yield";
const STRING = String.raw`"(?:[^"\\]|\\.)*"|(?<![\w&<])'(?:[^'\\]|\\.)*'`;
const MAX_LINE = 1000;

/** @param {string} comment */
function grammar(comment) {
  return new RegExp(
    String.raw`(${comment})|(${STRING})|\b(\d[\w.]*)|\b(${KEYWORDS.replaceAll(" ", "|")})\b`,
    "g",
  );
}

const GRAMMARS = [
  {
    endings: "c h cc cpp hpp cs rs go js mjs jsx ts tsx java kt swift php css json",
    pattern: grammar(String.raw`//.*|/\*.*?(?:\*/|$)|^\s*\*(?:[ /].*|$)`),
  },
  { endings: "py rb sh toml yaml yml", pattern: grammar(String.raw`(?<!\S)#.*`) },
  { endings: "sql", pattern: grammar("--.*") },
];
const CLASSES = ["comment", "string", "number", "keyword"];

/**
 * @param {string} name the file's
 * @returns {(line: string) => Child}
 */
export function highlighter(name) {
  const pattern = GRAMMARS.find(({ endings }) => endings.split(" ").includes(endingOf(name)))?.pattern;
  return (line) => {
    if (!pattern || line.length > MAX_LINE) return line;
    let end = 0;
    const parts = [...line.matchAll(pattern)].map((found) => {
      const before = line.slice(end, found.index);
      end = found.index + found[0].length;
      return [before, h("span", { class: CLASSES[found.slice(1).findIndex(Boolean)] }, found[0])];
    });
    return [parts, line.slice(end)];
  };
}
