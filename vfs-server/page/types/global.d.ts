/** One of the API's JSON shapes. `npm run types` generates them from the OpenAPI document. */
type Api<Name extends keyof import("./schema.js").components["schemas"]> =
  import("./schema.js").components["schemas"][Name];

/** A path in the vault, percent-encoded, so that a name that is not UTF-8 stays exact. */
type Path = string & { readonly isPath: unique symbol };

type Child = Node | string | number | null | undefined | false | Child[];

/** The parameters of a URL. One that is false, null or undefined is left out. */
type Params = Record<string, string | number | boolean | null | undefined | string[] | { encoded: string[] }>;

/** What a URL of the page means. */
interface Place {
  view: string;
  /** The rest of the URL's path. */
  path: Path;
  params: URLSearchParams;
  branch: string;
  at: string | null;
  access: Api<"Access">;
  /** Whether changes can be made here: not in the past, and not with a read-only token. */
  canWrite: boolean;
  /** Aborts once the reader has gone elsewhere. */
  signal: AbortSignal;
}

interface View {
  title: string;
  content: Child;
  /** Says whether a new commit has outdated the view. Without it, the view is simply drawn again. */
  isOutdatedBy?: (commit: Api<"Commit">) => boolean | Promise<boolean>;
  /** Runs once the view is on the page. */
  shown?: () => void;
}
