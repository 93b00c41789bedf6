// Chromium on the page of a scratch vault. A script error or a breach of the page's policy fails the test.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after } from "node:test";
import { chromium } from "playwright-core";
import { PATIENCE_MS, Vault, eventually } from "../fixture.js";

const browser = await chromium.launch({
  executablePath: execFileSync("sh", ["-c", "command -v chromium"]).toString().trim(),
  args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
});
after(() => browser.close());

/** Fills a new vault with `prepare`, and signs in with the URL that the server prints. */
export async function open(test, prepare, options = {}) {
  const vault = new Vault(test);
  await prepare?.(vault);
  const api = await vault.serve();
  const context = await browser.newContext({ locale: "en-GB", timezoneId: "UTC", ...options });
  const [page, faults] = [await context.newPage(), []];
  context.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on(
    "console",
    (message) => /Content Security Policy|TrustedHTML/.test(message.text()) && faults.push(message.text()),
  );
  vault.defer(() => context.close());
  test.after(() => assert.deepEqual(faults, []));
  await page.goto(api.url.href);
  await page.getByRole("heading", { name: "All files" }).waitFor();
  return {
    vault,
    api,
    page,
    visit: (path) => page.goto(new URL(path, api.url).href),
    press: (name, within = page) => within.getByRole("button", { name, exact: true }).first().click(),
    follow: (name, within = page) => within.getByRole("link", { name, exact: true }).first().click(),
    sees: (text) => page.getByText(text).first().waitFor(),
    /** Waits until the elements have exactly these texts. */
    lists: (selector, expected) =>
      eventually(async () => assert.deepEqual(await page.locator(selector).allTextContents(), expected)),
    dialog: page.getByRole("dialog"),
  };
}
