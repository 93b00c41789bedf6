// The kinds of file that the page tells apart by their names.

/** @type {{id: string, label: string, icon: import("./icons.js").IconName, endings: string}[]} */
export const FILE_TYPES = [
  { id: "pdf", label: "PDFs", icon: "pdf", endings: "pdf" },
  {
    id: "document",
    label: "Documents",
    icon: "document",
    endings: "doc,docx,odt,rtf,epub,txt,md,rst,html,htm",
  },
  { id: "sheet", label: "Spreadsheets", icon: "sheet", endings: "xls,xlsx,ods,csv,tsv" },
  { id: "slides", label: "Slides", icon: "document", endings: "ppt,pptx,odp" },
  {
    id: "picture",
    label: "Pictures",
    icon: "picture",
    endings: "jpg,jpeg,png,gif,webp,heic,avif,svg,tif,tiff,bmp",
  },
  { id: "sound", label: "Sound", icon: "sound", endings: "mp3,m4a,flac,ogg,opus,wav,aac" },
  { id: "video", label: "Video", icon: "video", endings: "mp4,m4v,mov,mkv,webm,avi" },
  { id: "mail", label: "Mail", icon: "mail", endings: "eml,mbox" },
  { id: "archive", label: "Archives", icon: "archive", endings: "zip,tar,gz,tgz,xz,bz2,zst,7z" },
  {
    id: "code",
    label: "Code",
    icon: "code",
    endings:
      "c,h,cc,cpp,hpp,cs,rs,go,py,rb,js,mjs,jsx,ts,tsx,java,kt,swift,php,sh,sql,css,json,toml,yaml,yml,xml",
  },
];

/** @param {string} name */
export function endingOf(name) {
  return /\.([^./]+)$/.exec(name)?.[1].toLowerCase() ?? "";
}

/**
 * @param {{path: string, kind: string | null}} entry
 * @returns {import("./icons.js").IconName}
 */
export function iconOf({ path, kind }) {
  if (kind === "directory") return "folder";
  if (kind === "symlink") return "link";
  const ending = endingOf(path);
  return FILE_TYPES.find((type) => type.endings.split(",").includes(ending))?.icon ?? "file";
}
