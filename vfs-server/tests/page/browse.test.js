import assert from "node:assert/strict";
import { readFileSync, utimesSync } from "node:fs";
import { test } from "node:test";
import { TOKEN, eventually, sample } from "../fixture.js";
import { open } from "./browser.js";

const NAMES = "main [data-row] .title";
const GIF = Buffer.from("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7", "base64");

test("search runs as you type, with filters, and back and reload keep it", async (t) => {
  const { page, follow, lists, sees, press } = await open(t, (vault) => {
    utimesSync(
      vault.hostFile("d/old.txt", "The merlin of 2001."),
      new Date("2001-02-03"),
      new Date("2001-02-03"),
    );
    vault.hostFile("d/birds.md", "One\nA merlin hovers.\n");
    vault.hostFile("d/letter.pdf", sample("letter.pdf"));
    for (let index = 0; index < 30; index++) vault.hostFile(`d/many/${index}`, "plover");
    vault.run("import", "d");
    vault.run("tag", "add", "/d/birds.md", 'say "wild"');
  });
  await page.keyboard.press("/");
  await page.keyboard.type("merl");
  await lists("main mark", ["merlin", "merlin"]);
  await page.getByLabel("Modified to").fill("2001-02-03");
  await lists(NAMES, ["old.txt"]);
  await follow("old.txt");
  await lists(".source .found", ["The merlin of 2001."]);
  await page.goBack();
  await page.reload();
  await lists(NAMES, ["old.txt"]);
  assert.equal(await page.getByRole("searchbox").inputValue(), "merl");
  await page.getByLabel("Modified to").fill("");
  await lists("main mark", ["merlin", "merlin"]);
  await page.getByLabel("Filter by tag").selectOption('say "wild"');
  await lists(NAMES, ["birds.md"]);
  await press('Remove say "wild"');
  await lists("main mark", ["merlin", "merlin"]);
  await page.getByLabel("Filter by type").selectOption("PDFs");
  await sees("Nothing matches");
  await page.getByRole("searchbox").fill("");
  await lists(NAMES, ["letter.pdf"]);
  await page.getByLabel("Filter by type").selectOption("Any type");
  await sees("Search everything");
  await page.getByRole("searchbox").fill("(plover");
  await sees("That search is not complete");
  for (const typed of ["birds.m", '"merlin hov']) {
    await page.getByRole("searchbox").fill(typed);
    await page.waitForURL((url) => url.searchParams.get("q") === typed);
    await page.locator("main:not([aria-busy])").waitFor();
    await lists(NAMES, ["birds.md"]);
  }
  await page.getByRole("searchbox").fill("plover");
  await press("Show more");
  await page.waitForURL(/pages=2/);
  await page.reload();
  await eventually(async () => assert.equal(await page.locator(NAMES).count(), 30));
});

test("each kind of file has a preview, and downloads", async (t) => {
  const wave = Buffer.concat([
    Buffer.from("UklGRiQQAABXQVZFZm10IBAAAAABAAEAQB8AAEAfAAABAAgAZGF0YQAQAAA=", "base64"),
    Buffer.alloc(4096, 128),
  ]);
  const { vault, page, visit, lists, sees, press, follow } = await open(t, (vault) => {
    const files = {
      "dot.gif": GIF,
      "a.wav": wave,
      "a.py": "def f(): # hi\n",
      "latin.txt": Buffer.from("Grüße aus Köln, schöne Tage", "latin1"),
      blob: "\0\x01\x02",
    };
    for (const name of ["letter.docx", "letter.pdf"]) files[name] = sample(name);
    files["it's.md"] = "# Title\n\n*See* ![a dot](dot.gif) and [code](a.py).";
    for (const [name, content] of Object.entries(files)) vault.write(`/d/${name}`, content);
  });
  await visit("/files/d/it's.md");
  await lists(".prose h1, .prose em", ["Title", "See"]);
  await eventually(async () =>
    assert.equal(await page.getByAltText("a dot").evaluate((it) => it.naturalWidth), 1),
  );
  const saved = async () => (await Promise.all([page.waitForEvent("download"), press("Download")]))[0];
  const file = await saved();
  assert.deepEqual(
    [file.suggestedFilename(), readFileSync(await file.path(), "utf8")],
    ["it's.md", vault.run("cat", "/d/it's.md")],
  );
  await follow("code");
  await lists(".keyword, .comment", ["def", "# hi"]);
  await follow("d");
  await sees("8 items");
  assert.equal((await saved()).suggestedFilename(), "d.zip");

  await visit("/files/d/a.wav");
  await eventually(async () =>
    assert.equal(await page.locator("audio").evaluate((it) => it.duration), 0.512),
  );
  await visit("/files/d/latin.txt");
  await sees("Grüße aus Köln");
  await visit("/files/d/letter.docx");
  await sees(vault.run("cat", "--text", "/d/letter.docx").split("\n")[0]);
  await visit("/files/d/letter.pdf?page=2");
  await eventually(() =>
    assert.ok(page.frames().some((frame) => /letter\.pdf\?.*#page=2/.test(frame.url()))),
  );
  await visit("/files/d/blob");
  await sees("There is no preview");

  const recording = await page.evaluate(async () => {
    const canvas = Object.assign(document.createElement("canvas"), { width: 32, height: 16 });
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm" });
    const painter = setInterval(() => canvas.getContext("2d").fillRect(0, 0, Math.random() * 32, 16), 20);
    const parts = [];
    recorder.ondataavailable = ({ data }) =>
      parts.push(data) > 3 && recorder.state === "recording" && recorder.stop();
    recorder.start(100);
    await new Promise((resolve) => (recorder.onstop = resolve));
    clearInterval(painter);
    return [...new Uint8Array(await new Blob(parts).arrayBuffer())];
  });
  vault.write("/clip.webm", Buffer.from(recording));
  await visit("/files/clip.webm");
  await eventually(async () => assert.equal(await page.locator("video").evaluate((it) => it.videoWidth), 32));
});

test("nothing that is stored runs as the page", async (t) => {
  const [script, markup] = ["localStorage.ran=1", "<img src=x onerror=localStorage.ran=1>"];
  const { api, page, visit, lists, sees } = await open(t, (vault) => {
    vault.write(`/${markup}`, `kestrel ${markup}`, "-m", markup);
    vault.run("tag", "add", `/${markup}`, markup);
    vault.write("/x/a.html", `<p>Shown</p><script>${script}; document.body.append("RAN")</script>`);
    vault.write(
      "/x/a.svg",
      `<svg xmlns="http://www.w3.org/2000/svg" onload="${script}"><text y="20">Shown</text></svg>`,
    );
    vault.write("/x/a.md", `${markup}\n\n[click](javascript:${script}) ![far](https://example.org/a.png)`);
  });
  await lists(NAMES, ["x", markup]);
  await visit("/search?q=kestrel");
  await lists(".snippet, main .tag", [markup, `kestrel ${markup}`]);
  await visit("/files/x/a.md");
  await sees(markup);
  assert.deepEqual(await page.locator(".prose :is(a, img)").evaluateAll((all) => all.map((it) => it.href)), [
    "https://example.org/a.png",
  ]);
  await visit("/files/x/a.html");
  await page.frameLocator("iframe").getByText("Shown", { exact: true }).waitFor();
  await visit("/files/x/a.svg");
  await page.locator(".media img").waitFor();

  const direct = await page.context().newPage();
  for (const name of ["a.html", "a.svg"]) {
    await direct.goto(api.url.origin + (await api.get(`link?url=/api/v1/files/x/${name}`)).url);
    assert.deepEqual(
      await direct.evaluate(() => [
        window.origin,
        document.documentElement.lastElementChild.lastChild.textContent === "RAN",
      ]),
      ["null", false],
    );
  }
  assert.equal(await page.evaluate(() => localStorage.ran), undefined);
});

test("a large folder comes in pages, and can be entered at a name", async (t) => {
  const name = (index) => `file-${String(index).padStart(4, "0")}`;
  const { page, follow, press, lists } = await open(t, (vault) => {
    for (let index = 0; index < 1200; index++) vault.hostFile(`d/${name(index)}`, "");
    vault.run("import", "d", "--no-index");
  });
  const startsAt = (index) => lists("main [data-row]:first-child .title", [name(index)]);
  await follow("d");
  await startsAt(0);
  await follow("Next");
  await startsAt(500);
  await page.getByLabel("Go to a name").fill(name(1100));
  await page.keyboard.press("Enter");
  await page.reload();
  await startsAt(1100);
  await press("Back");
  await startsAt(500);
});

test("the keyboard is enough, and a phone's screen is wide enough", async (t) => {
  const prepare = (vault) => {
    vault.write("/d/a", "first");
    vault.write(`/d/${"long".repeat(40)}.md`, `${"word".repeat(100)}\n`);
    vault.run("branch", "create", "a-branch-with-quite-a-long-name");
    vault.write("/d/a", "x".repeat(300), "--branch", "a-branch-with-quite-a-long-name");
  };
  const { page, visit, sees, lists } = await open(t, prepare, {
    viewport: { width: 360, height: 700 },
    colorScheme: "dark",
  });
  const type = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await type("j", "Enter");
  await sees("2 items");
  await type("j", "j", "k", "x");
  await sees("1 selected");
  await type("Enter");
  await sees("first");
  await type("u");
  await lists("h1", ["d"]);
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), "rgb(21, 24, 23)");
  for (const path of [
    "/files/d",
    `/files/d/${"long".repeat(40)}.md`,
    "/search?q=long",
    "/history",
    "/commits/2",
    "/branches",
    "/review/a-branch-with-quite-a-long-name",
    "/trash",
    "/status",
  ]) {
    await visit(path);
    await page.locator("main h1").waitFor();
    await lists(".skeleton", []);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, path);
  }
});

test("it says what is wrong: a bad token, a missing file, a server that has gone", async (t) => {
  const { api, page, visit, sees, press, follow } = await open(t);
  await sees("This folder is empty");
  assert.equal(page.url(), `${api.url.origin}/`);
  await visit("/files/absent");
  await sees("no such file or directory");
  await follow("Status");
  await press("Give someone access");
  await press("Make a link");
  const link = await page.getByLabel("Link", { exact: true }).inputValue();
  await press("Close");
  await press("Sign out");
  await page.getByLabel("Token").fill("wrong");
  await press("Sign in");
  await sees("not one of this server's");
  await page.getByLabel("Token").fill(TOKEN);
  await press("Sign in");
  await sees("You can read and change the whole vault");
  await visit(link);
  await sees("Read-only");
  await sees("This folder is empty");
  assert.equal(await page.getByRole("button", { name: "Upload" }).count(), 0);
  api.process.child.kill();
  await api.process.exited;
  await follow("Trash");
  await sees("The server cannot be reached");
});
