import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { BINARY, ENGINES, Vault, sample } from "../fixture.js";

/** The official client, on `vfs mcp`. Each tool is a method that asserts success and returns its text. */
async function connect(vault, args = [], options = {}) {
  const client = new Client({ name: "test", version: "1" }, options);
  await client.connect(
    new StdioClientTransport({ command: BINARY, args: ["-q", "mcp", ...args], env: vault.env }),
  );
  vault.defer(() => client.close());
  const call = (name, args = {}) => client.callTool({ name, arguments: args });
  const { tools } = await client.listTools();
  const methods = tools.map(({ name }) => [
    name,
    async (args) => {
      const { isError, content } = await call(name, args);
      assert.ok(!isError && content[0].text.length < 45_000, content[0].text.slice(0, 500));
      return content[0].text;
    },
  ]);
  const fails = async (name, args, code, advice) => {
    const { isError, content, structuredContent } = await call(name, args);
    assert.deepEqual([isError, structuredContent.error?.code], [true, code], content[0].text);
    assert.match(content[0].text, advice);
  };
  /** The text of every page, without the notes. */
  const pages = async (name, args) => {
    const texts = [];
    for (let cursor; texts.length === 0 || cursor;) {
      const text = await Object.fromEntries(methods)[name]({ ...args, cursor });
      cursor = /cursor: "(.*)"\.\]$/.exec(text)?.[1];
      texts.push(cursor ? text.slice(0, text.lastIndexOf("\n[")) : text);
    }
    return texts;
  };
  return { ...Object.fromEntries(methods), tools, call, fails, pages };
}

test("it has the reference filesystem server's tools and arguments", async (t) => {
  const { tools } = await connect(new Vault(t));
  const reference = {
    read_file: "path head? tail?",
    read_text_file: "path head? tail?",
    read_media_file: "path",
    read_multiple_files: "paths",
    write_file: "path content",
    edit_file: "path edits dryRun?",
    create_directory: "path",
    list_directory: "path",
    list_directory_with_sizes: "path sortBy?",
    directory_tree: "path excludePatterns?",
    move_file: "source destination",
    search_files: "path pattern excludePatterns?",
    get_file_info: "path",
    list_allowed_directories: "",
  };
  for (const [name, list] of Object.entries(reference)) {
    const [{ properties, required = [] }, names] = [
      tools.find((tool) => tool.name === name).inputSchema,
      list.split(" ").filter(Boolean),
    ];
    assert.deepEqual(
      required,
      names.filter((it) => !it.endsWith("?")),
      name,
    );
    names.forEach((it) => assert.ok(properties[it.replace("?", "")].type, `${name} ${it}`));
  }
  assert.doesNotMatch(JSON.stringify(tools), /"\$ref"|"anyOf"|"type":\[/);
  assert.deepEqual(
    tools.filter(({ name }) => /merge|prune|purge|branch/.test(name)),
    [],
  );
});

for (const engine of ENGINES) {
  test(`on ${engine[0]}, each change is a commit on the branch that names its tool`, async (t) => {
    const vault = new Vault(t, ["--backend", ...engine]);
    vault.run("branch", "create", "agent");
    const mcp = await connect(vault, ["--branch", "agent"]);
    await mcp.create_directory({ path: "src" });
    await mcp.write_file({ path: "./src/a.py", content: "x = 1\n" });
    assert.match(
      await mcp.edit_file({ path: "/src/a.py", edits: [{ oldText: "1", newText: "2" }] }),
      /^-x = 1\n\+x = 2$/m,
    );
    await mcp.move_file({ source: "src/a.py", destination: "lib/a.py" });
    await mcp.tag_file({ path: "lib/a.py", add: ["done"], meta: { by: "model" } });
    await mcp.delete_file({ path: "src" });
    const log = vault.json("log", "--branch", "agent", "--meta", "tool").reverse();
    assert.deepEqual(
      log.map(({ meta }) => meta.tool),
      ["create_directory", "write_file", "edit_file", "move_file", "tag_file", "delete_file"],
    );
    assert.deepEqual([vault.run("cat", "/lib/a.py", "--branch", "agent"), vault.run("ls")], ["x = 2\n", ""]);
    assert.match(await mcp.get_file_info({ path: "lib/a.py" }), /^size: 6\n[^]*tag: done\nmeta.by: model$/);
    assert.equal(await mcp.list_tags(), "done: 1");
  });
}

test("an edit that matches no place or several changes nothing", async (t) => {
  const vault = new Vault(t);
  vault.write("/a", "one\r\ntwo\r\none\r\n");
  vault.write("/latin", Buffer.from("caf\xe9 one", "latin1"));
  const mcp = await connect(vault);
  const good = { oldText: "two", newText: "2" };
  await mcp.fails(
    "edit_file",
    { path: "a", edits: [good, { oldText: "one", newText: "1" }] },
    "invalid_input",
    /edit 2 of 2 matches several places, at lines 1, 3/,
  );
  await mcp.fails(
    "edit_file",
    { path: "a", edits: [good, { oldText: "three", newText: "" }] },
    "invalid_input",
    /matches no place/,
  );
  await mcp.fails(
    "edit_file",
    { path: "a", edits: [{ old_text: "two", new_text: "" }] },
    "invalid_input",
    /oldText/,
  );
  await mcp.fails(
    "edit_file",
    { path: "latin", edits: [{ oldText: "one", newText: "" }] },
    "invalid_input",
    /not UTF-8/,
  );
  await mcp.fails("edit_file", { path: "b", edits: [good] }, "not_found", /list_directory/);
  await mcp.fails("move_file", { source: "a", destination: "latin" }, "already_exists", /another name/);
  await mcp.fails("write_file", { path: "../b", content: "" }, "invalid_input", /without `..`/);
  assert.match(await mcp.edit_file({ path: "a", edits: [good], dryRun: true }), /\+2/);
  assert.equal(vault.head(), 2);
  // Calls that are sent together run in order.
  await Promise.all([
    mcp.edit_file({ path: "a", edits: [{ oldText: "one\ntwo", newText: "1\n2" }] }),
    mcp.edit_file({ path: "a", edits: [{ oldText: "one", newText: "3" }] }),
  ]);
  assert.equal(vault.run("cat", "/a"), "1\r\n2\r\n3\r\n");
});

test("it reads text, documents and pictures, and finds them", async (t) => {
  const vault = new Vault(t);
  vault.write("/d/n", "1\n2\n3\n4");
  vault.write("/d/node_modules/m.md", "x");
  vault.write("/d/letter.pdf", sample("letter.pdf"));
  vault.write("/dot.gif", "GIF89a\0\0\0");
  const mcp = await connect(vault);
  const read = (args) => mcp.read_text_file({ path: "d/n", ...args });
  assert.deepEqual(
    await Promise.all([{ head: 2 }, { tail: 2 }, { line: 2, head: 1 }, { head: null }].map(read)),
    ["1\n2\n", "3\n4", "2\n", "1\n2\n3\n4"],
  );
  const text = vault.run("cat", "--text", "/d/letter.pdf");
  assert.ok((await read({ path: "d/letter.pdf" })).startsWith(text));
  const word = /\p{L}{6,}/u.exec(text)[0];
  assert.match(await mcp.search({ query: word }), /^\/d\/letter.pdf\n {2}line \d+ \(page 1\): /);
  assert.match(await mcp.grep({ pattern: word, text: true, path: "d" }), /^\/d\/letter.pdf \(page 1\):\d+: /);
  assert.match(
    await mcp.read_multiple_files({ paths: ["d/n", "absent"] }),
    /^d\/n:\n1\n2\n3\n4\n\n---\nabsent: Error \(not_found\)/,
  );
  const { content } = await mcp.call("read_media_file", { path: "dot.gif" });
  assert.deepEqual(content, [{ type: "image", mimeType: "image/gif", data: btoa("GIF89a\0\0\0") }]);
  await mcp.fails("read_text_file", { path: "dot.gif" }, "unsearchable", /read_media_file/);

  assert.match(await mcp.grep({ pattern: word, path: "d/letter.pdf" }), /page 1/);
  assert.match(await mcp.search({ query: word, path: "d/node_modules" }), /^Nothing matches/);
  assert.match(await mcp.search({ query: word, path: "d" }), /letter.pdf/);
  await mcp.fails("grep", { pattern: "f(" }, "invalid_input", /literal: true/);
  await mcp.fails(
    "write_file",
    { path: "d/letter.pdf", content: text },
    "invalid_input",
    /would become plain text/,
  );
  await mcp.fails("write_file", { path: "~/a", content: "" }, "invalid_input", /no home directory/);
  await mcp.fails(
    "move_file",
    { source: "dot.gif", destination: "d" },
    "already_exists",
    /give \/d\/dot.gif/,
  );

  assert.equal(await mcp.list_directory({ path: "." }), "[DIR] d\n[FILE] dot.gif");
  assert.match(
    await mcp.list_directory_with_sizes({ path: "/", sortBy: "size" }),
    /^\[FILE\] dot.gif {2}9 B\n\[DIR\] d\n\nTotal: 1 files, 1 dir/,
  );
  assert.equal(
    await mcp.search_files({ path: "/", pattern: "*.{md,pdf}", excludePatterns: ["node_modules"] }),
    "/d/letter.pdf",
  );
  assert.equal(await mcp.search_files({ path: "d", pattern: "**/*.md" }), "/d/node_modules/m.md");
  const tree = JSON.parse(
    await mcp.directory_tree({ path: "/", excludePatterns: ["*.pdf", "**/node_modules"] }),
  );
  assert.deepEqual(tree, [
    { name: "d", type: "directory", children: [{ name: "n", type: "file" }] },
    { name: "dot.gif", type: "file" },
  ]);
  assert.equal(await mcp.list_allowed_directories(), "Allowed directories:\n/");
});

test("long answers come in pages that add up to the whole", async (t) => {
  const vault = new Vault(t);
  const long = "a line of words\n".repeat(5000) + "é".repeat(50_000);
  vault.hostFile("d/long", long);
  for (let index = 0; index < 2500; index++) vault.hostFile(`d/many/file-${index}`, "kestrel\n");
  vault.run("import", "d");
  const mcp = await connect(vault);
  assert.equal((await mcp.pages("read_text_file", { path: "d/long" })).join(""), long);
  for (const [name, args] of [
    ["list_directory", {}],
    ["search_files", { pattern: "*" }],
    ["grep", { pattern: "kes", limit: 500 }],
    ["diff", { namesOnly: true }],
  ]) {
    const pages = await mcp.pages(name, { path: "/d/many", ...args });
    assert.ok(pages.length > 1, name);
    assert.equal(new Set(pages.join("\n").match(/file-\d+/g)).size, 2500, name);
  }
  assert.equal(JSON.parse(await mcp.directory_tree({ path: "d" }))[1].truncated, true);
  assert.match(await mcp.search({ query: "kestrel" }), /cursor: /);
  assert.match(await mcp.diff({ path: "d/long" }), /cursor: /);
});

test("undo steps back through its own changes, and leaves those of others", async (t) => {
  const vault = new Vault(t);
  const mcp = await connect(vault);
  const write = (path, content) => mcp.write_file({ path, content });
  await write("a", "1\n");
  await mcp.checkpoint({ name: "start" });
  await write("a", "2\n");
  await write("a", "3\n");
  vault.write("/by-a-person", "mine");
  assert.match(await mcp.diff({ from: "start", path: "a" }), /^-1\n\+3$/m);
  assert.match(
    await mcp.history({ path: "a" }),
    /^commit 4 .*\(mcp write_file\)\ncommit 3 .*\ncommit 1 \[checkpoint start\]/,
  );
  await mcp.undo();
  await mcp.undo();
  assert.equal(vault.run("cat", "/a", "/by-a-person"), "1\nmine");

  await mcp.delete_file({ path: "a" });
  await mcp.fails("undo", { to: "start" }, "conflict", /did not make since you connected: 5\./);
  await mcp.undo({ to: "start", path: "a" });
  assert.equal(vault.run("cat", "/a", "/by-a-person"), "1\nmine");
  await mcp.undo({ to: "start", includeOthers: true });
  assert.equal(vault.json("ls").length, 1);
  await mcp.undo();
  assert.equal(vault.json("ls").length, 2);
  await (await connect(vault)).fails("undo", {}, "not_found", /history/);
});

test("it is held to its branch, and --read-only offers no change", async (t) => {
  const vault = new Vault(t);
  vault.write("/a", "common");
  vault.run("branch", "create", "agent");
  const seq = vault.write("/a", "classified");
  vault.run("snapshot", "create", "later");
  const mcp = await connect(vault, ["--branch", "agent"]);
  for (const at of ["main", "later"]) {
    await mcp.fails("read_text_file", { path: "a", at }, "not_found", /history/);
    await mcp.fails("diff", { to: at }, "not_found", /history/);
    await mcp.fails("undo", { to: at }, "not_found", /history/);
  }
  await mcp.fails("undo", { commit: seq }, "not_found", /no commit/);
  await mcp.fails("write_file", { path: "a", content: "", branch: "main" }, "invalid_input", /unknown field/);
  assert.deepEqual(
    [
      await mcp.read_text_file({ path: "a", at: `${seq}` }),
      await mcp.read_text_file({ path: "a", cursor: `${seq}.0` }),
    ],
    ["common", "common"],
  );
  assert.match(await mcp.search({ query: "classified", history: true }), /^Nothing matches/);

  const reader = await connect(vault, ["--read-only"]);
  assert.ok(reader.tools.every((tool) => tool.annotations.readOnlyHint));
  await reader.fails("write_file", { path: "a", content: "" }, "read_only", /Tell the user/);
  assert.equal(vault.run("cat", "/a"), "classified");
});

test("it says when the next backup will undo a change", async (t) => {
  const vault = new Vault(t);
  vault.hostFile("Documents/a", "1");
  vault.run("source", "add", "Documents");
  const mcp = await connect(vault);
  assert.match(await mcp.write_file({ path: "Documents/a", content: "2" }), /next backup will undo/);
  assert.match(
    await mcp.write_file({ path: "home/me/a", content: "2" }),
    /^Created \/home\/me\/a, in the vault's new directory \/home \(commit \d+\)\.$/,
  );
});

test("it speaks the protocol's version that has no handshake", async (t) => {
  const mcp = await connect(new Vault(t), [], { versionNegotiation: { mode: { pin: "2026-07-28" } } });
  await mcp.write_file({ path: "a", content: "1" });
  assert.equal(await mcp.read_text_file({ path: "a" }), "1");
});

test("a script can pipe its calls in, and gets every answer", (t) => {
  const vault = new Vault(t);
  const hello = {
    protocolVersion: "2024-11-05",
    capabilities: {},
    clientInfo: { name: "script", version: "1" },
  };
  const calls = Array.from({ length: 20 }, (_, id) => ({
    id: id + 1,
    method: "tools/call",
    params: { name: "write_file", arguments: { path: "a", content: `${id}` } },
  }));
  const messages = [
    { id: 0, method: "initialize", params: hello },
    { method: "notifications/initialized" },
    ...calls,
  ];
  const answers = vault
    .bytes(["mcp"], messages.map((it) => `${JSON.stringify({ jsonrpc: "2.0", ...it })}\n`).join(""))
    .toString()
    .trim()
    .split("\n")
    .map(JSON.parse);
  assert.deepEqual(
    [answers.length, answers[0].result.protocolVersion, vault.run("cat", "/a")],
    [21, "2024-11-05", "19"],
  );
  assert.equal(vault.run("mcp"), "");
});
