import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually, noise } from "../fixture.js";
import { open } from "./browser.js";

const NAMES = "main [data-row] .title";
const files = (vault) => vault.run("find", "type:file").trim().split("\n").sort();

test("dropped files and folders are uploaded, and replace nothing without asking", async (t) => {
  const { vault, page, lists, sees, press } = await open(t, (vault) =>
    ["/a.txt", "/a (2).txt", "/large"].forEach((path) => vault.write(path, "old")),
  );
  vault.hostFile("tax/2026/é #1.txt", "return");
  mkdirSync(join(vault.home, "tax/empty"));
  const dropped = [
    join(vault.home, "tax"),
    vault.hostFile("a.txt", "new"),
    vault.hostFile("large", noise(1_000_000)),
  ];
  const session = await page.context().newCDPSession(page);
  for (const type of ["dragEnter", "dragOver", "drop"]) {
    await session.send("Input.dispatchDragEvent", {
      type,
      x: 600,
      y: 400,
      data: { items: [], files: dropped, dragOperationsMask: 1 },
    });
  }
  await sees("2 files exist already");
  assert.equal(vault.run("cat", "/a.txt", "/large"), "oldold");
  await press("Keep both", page.locator(".problem", { hasText: "/a.txt" }));
  await sees("Uploaded 3 items");
  await press("Replace");
  await sees("Uploaded 4 items");
  assert.equal(
    vault.run("cat", "/a.txt", "/a (2).txt", "/a (3).txt", "/tax/2026/é #1.txt"),
    "oldoldnewreturn",
  );
  assert.ok(vault.bytes(["cat", "/large"]).equals(noise(1_000_000)));
  assert.equal(vault.json("stat", "/tax/empty")[0].kind, "directory");

  await press("Upload");
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press("Files")]);
  await chooser.setFiles(vault.hostFile("chosen", "1"));
  await lists(NAMES, ["tax", "a (2).txt", "a (3).txt", "a.txt", "chosen", "large"]);
});

test("entries are tagged, renamed, moved, deleted and brought back", async (t) => {
  const { vault, page, dialog, lists, press, follow, sees } = await open(t, (vault) =>
    ["/a", "/b", "/c", "/box/keep"].forEach((path) => vault.write(path, path)),
  );
  const select = async (...names) => {
    for (const name of names) await page.getByLabel(`Select ${name}`, { exact: true }).check();
  };
  await select("a", "b");
  await press("Tag");
  await dialog.getByLabel("Add a tag").fill("tax 2026, tax");
  await press("Save");
  await lists("main .tag", ["tax", "tax 2026", "tax", "tax 2026"]);

  await select("a");
  await press("Rename");
  await dialog.getByLabel("New name").fill("c");
  await press("Rename", dialog);
  await dialog.getByText("already exists").waitFor();
  await dialog.getByLabel("New name").fill("d");
  await page.keyboard.press("Enter");
  await lists(NAMES, ["box", "b", "c", "d"]);

  await select("b", "d");
  await press("Move");
  await press("box", dialog);
  await dialog.getByText("Up one folder").waitFor();
  await press("Move here");
  await lists(NAMES, ["box", "c"]);
  assert.equal(vault.run("find", "tag:tax"), "/box/b\n/box/d\n");

  await select("c");
  await press("Delete");
  await lists(NAMES, ["box"]);
  await press("Undo", page.locator(".toast", { hasText: "to the trash" }));
  await lists(NAMES, ["box", "c"]);
  await select("box");
  await press("Delete");
  await lists(NAMES, ["c"]);
  await follow("Trash");
  await lists(NAMES, ["box"]);
  await press("Restore");
  await sees("The trash is empty");
  assert.deepEqual(files(vault), ["/box/b", "/box/d", "/box/keep", "/c"]);
});

test("an edit never overwrites someone else's in silence", async (t) => {
  const { vault, page, dialog, visit, press, sees, lists } = await open(t, (vault) => {
    vault.write("/a.txt", "\uFEFFone\r\n");
    vault.run("meta", "set", "/a.txt", "owner", "Ann");
  });
  await visit("/files/a.txt?tab=edit");
  await page.getByLabel("Content", { exact: true }).press("Control+End");
  await page.keyboard.type("two\n");
  await press("Edit tags");
  await dialog.getByLabel("Add a tag").fill("draft");
  await press("Save", dialog);
  await sees("Saved the tags");
  vault.write("/a.txt", "theirs");
  await sees("This has changed since you opened it");
  await press("Save");
  await sees("Someone else has changed this file");
  assert.equal(vault.run("cat", "/a.txt"), "theirs");
  await press("Save mine anyway");
  await lists(".source > div", ["one", "two"]);
  assert.equal(vault.run("cat", "/a.txt"), "\uFEFFone\r\ntwo\r\n");

  await press("Edit owner");
  await dialog.getByLabel("Value").fill("Cy");
  vault.run("meta", "set", "/a.txt", "owner", "Bob");
  await press("Save", dialog);
  await sees("Someone else has changed “owner”");
  await press("Cancel", dialog);
  await sees("Bob");
  await press("Add metadata");
  await dialog.getByLabel("Key").fill("year");
  await dialog.getByLabel("Value").fill("2026");
  await press("Save", dialog);
  await eventually(() =>
    assert.deepEqual(vault.json("stat", "/a.txt")[0].meta, { owner: "Bob", year: "2026" }),
  );

  await page.getByRole("button", { name: "Edit year" }).waitFor();
  vault.write("/a.txt", "unseen");
  await press("Delete");
  await sees("Someone else has changed /a.txt since you saw it");
  assert.equal(vault.run("cat", "/a.txt"), "unseen");
});

test("versions are compared and restored, and the past is browsed", async (t) => {
  const { vault, page, dialog, visit, press, follow, lists, sees } = await open(t, (vault) => {
    vault.write("/rent", "Rent is 900 a month.\n");
    vault.write("/gone", "Was here.");
    vault.run("snapshot", "create", "spring");
    vault.run("rm", "/gone");
    vault.write("/rent", "Rent is 950 a month.\n");
  });
  await visit("/files/rent?tab=versions");
  await lists(".diff mark", ["900", "950"]);
  await press("Restore");
  await lists(".source > div", ["Rent is 900 a month."]);

  await follow("All files");
  await press("Go to a date");
  await dialog.getByLabel("Date").fill("2001-01-01");
  await press("Show");
  await sees("The vault did not exist");
  await dialog.getByLabel("Snapshot").selectOption("spring");
  await press("Show");
  await lists(NAMES, ["gone", "rent"]);
  assert.equal(await page.getByRole("button", { name: "Upload" }).count(), 0);
  await follow("gone");
  await sees("Was here.");
  await press("Restore");
  await sees("It undoes 1 later change");
  await press("Restore", dialog);
  await eventually(() => assert.equal(vault.run("cat", "/gone"), "Was here."));
});

test("conflicts are settled one by one, exactly what was shown is merged, and it can be reverted", async (t) => {
  const text = (first, last) => `${first}\n${"same\n".repeat(10)}${last}`;
  const { vault, page, press, follow, sees, lists } = await open(t, (vault) => {
    const write = (branch, all) =>
      Object.entries(all).forEach(([path, content]) => vault.write(path, content, "--branch", branch));
    write("main", { "/two": text("a", "b"), "/hand": "1\n", "/removed": "1\n" });
    vault.run("branch", "create", "agents/x");
    write("main", { "/two": text("main a", "main b"), "/hand": "2\n" });
    vault.run("rm", "/removed");
    write("agents/x", { "/two": text("x a", "x b"), "/hand": "3\n", "/removed": "2\n", "/new": "shown\n" });
  });
  const conflict = (path) => page.getByRole("region", { name: `Conflict in ${path}` });
  await follow("Branches");
  await sees("4 changes for main");
  await follow("Review agents/x");
  await sees("3 conflicts to settle");
  assert.ok(await page.getByRole("button", { name: "Merge into main" }).isDisabled());
  await press("Use main", conflict("/two").locator(".passage").first());
  await press("Use agents/x", conflict("/two"));
  await sees("2 conflicts to settle");
  await press("Edit by hand");
  await press("Use this text");
  await sees("still has conflict markers");
  await page.getByLabel("Merged text").fill("5\n");
  await page.keyboard.press("Escape");
  await press("Edit by hand");
  await press("Use this text");
  await sees("1 conflict to settle");
  await press("Take all of main (deleted)");
  await sees("Ready to merge");

  vault.write("/elsewhere", "");
  await press("Merge into main");
  await sees("main has changed since this was shown");
  await press("Review it again");
  await sees("Ready to merge");
  vault.write("/new", "sneaked in\n", "--branch", "agents/x");
  await press("Merge into main");
  await sees("3 changes on main");
  assert.equal(vault.run("cat", "/two", "/hand", "/new"), `${text("main a", "x b")}5\nshown\n`);

  await follow("Revert");
  await press("Revert this commit");
  await lists("h1", ["History"]);
  assert.deepEqual([files(vault), vault.run("cat", "/hand")], [["/elsewhere", "/hand", "/two"], "2\n"]);
  await follow("Branches");
  await follow("Review agents/x");
  await sees("merged this branch, and was reverted");
});

test("the status has the last backup and push, and what cannot be searched", async (t) => {
  const { follow, sees, lists } = await open(t, (vault) => {
    vault.hostFile("Documents/blob", "\0\x01\x02");
    mkdirSync(join(vault.home, "disk"));
    vault.run("source", "add", "Documents");
    vault.run("remote", "add", "disk", join(vault.home, "disk/copy"));
    vault.run("backup");
  });
  await follow("Status");
  await sees("backed up ");
  await sees("pushed to disk");
  await follow("1 file");
  await lists(NAMES, ["blob"]);
  await follow("blob");
  await sees("the next backup undoes");
});

test("a link that is held to a branch names it, and shows what it has changed", async (t) => {
  const { api, page, visit, follow, lists } = await open(t, (vault) => {
    vault.run("branch", "create", "agent");
    vault.write("/a", "new\n", "--branch", "agent");
  });
  await visit(`/#token=${(await api.narrowed({ branch: "agent" })).token}`);
  await lists(NAMES, ["a"]);
  assert.equal(await page.getByLabel("Branch", { exact: true }).inputValue(), "agent");
  await follow("Branches");
  await follow("Changes");
  await lists(".diff .added > span", ["new"]);
});
