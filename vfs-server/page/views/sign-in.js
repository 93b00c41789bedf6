// Getting a token: from the URL that the server printed, or from the reader.

import { hasCode, request, token } from "../api.js";
import { toast } from "../dialogs.js";
import { field, fill, h, notice } from "../dom.js";

/**
 * Takes the secret out of the address bar, so that it is not bookmarked or copied with the URL.
 * @returns {Promise<Error | undefined>} why the link did not work
 */
export async function takeTokenFromUrl() {
  const [, kind, secret] = /^#(token|code)=(.+)/.exec(location.hash) ?? [];
  if (!kind) return;
  history.replaceState(null, "", location.pathname + location.search);
  try {
    const bearing = (/** @type {string} */ it) => ({ headers: { authorization: `Bearer ${it}` } });
    const signedIn =
      kind === "code" && (await request("/page/sign-in", {}, { method: "POST", ...bearing(secret) }));
    const given = signedIn ? (await signedIn.json()).token : secret;
    const access = async (/** @type {string} */ it) =>
      /** @type {Api<"Access">} */ (await (await request("access", {}, bearing(it))).json());
    // An owner who tries a link that they have made for someone else stays signed in elsewhere.
    const keepsOwn =
      !(await access(given)).main &&
      (await access(localStorage.getItem("token") ?? "").catch(() => null))?.main;
    token.set(given, keepsOwn);
    if (keepsOwn)
      setTimeout(
        toast,
        500,
        "This tab now has the link's access. To get your own back, sign out under Status.",
      );
  } catch (error) {
    return error instanceof Error ? error : undefined;
  }
}

/**
 * Asks for a token until `loadAccess` accepts one.
 * @param {() => Promise<Api<"Access">>} loadAccess
 * @param {Error} problem
 * @returns {Promise<Api<"Access">>}
 */
export function signIn(loadAccess, problem) {
  const isFirstVisit =
    !token.get() && hasCode(problem, "unauthorized") && !problem.message.includes("expired");
  const message = h("div", {}, !isFirstVisit && notice("bad", problem.message));
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  return new Promise((resolve) => {
    /** @param {Event} event */
    const onsubmit = (event) => {
      event.preventDefault();
      token.set(input.value.trim().replace(/^\S*#token=/, ""));
      loadAccess().then(resolve, (error) => (token.forget(), fill(message, notice("bad", error.message))));
    };
    const help = h(
      "p",
      { class: "muted" },
      "Open the link that ",
      h("code", {}, "vfs serve"),
      " printed, or enter a token.",
    );
    const submit = h("button", { class: "button primary" }, "Sign in");
    fill(
      document.body,
      h(
        "form",
        { class: "sign-in card", onsubmit },
        h("img", { src: "/page/icon.svg", alt: "" }),
        h("h1", {}, "Sign in to this vault"),
        help,
        field("Token", input),
        message,
        submit,
      ),
    );
    input.focus();
  });
}
