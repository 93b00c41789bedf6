import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually, sample, served, sha256 } from "../fixture.js";

const paths = (items) => items.map((item) => item.path);

test("several changes make one commit, or none", async (t) => {
  const { vault, api } = await served(t);
  const { seq } = await api.change(
    { op: "write", path: "/a", content: "leek" },
    { op: "append", path: "/a", content: { base64: "cw==" } },
    { op: "mkdir", path: "/d/e" },
    { op: "copy", path: "/a", to: "/d/b" },
    { op: "tag", path: "/a", tag: "soup" },
    { op: "set_meta", path: "/a", key: "by", value: "Ann" },
    { op: "set_tag_color", tag: "soup", color: "#3a7d44" },
  );
  assert.deepEqual(
    [seq, vault.run("cat", "/d/b"), (await api.get("stat/a")).meta],
    [1, "leeks", { by: "Ann" }],
  );
  assert.deepEqual((await api.get("tags")).items, vault.json("tag", "ls"));

  for (const [failing, status, code] of [
    [{ op: "move", path: "/a", to: "/d/b" }, 409, "already_exists"],
    [{ op: "copy", path: "/a", to: "/d/b" }, 409, "already_exists"],
    [{ op: "move", path: "/a", to: "/archive/" }, 400, "invalid_input"],
    [{ op: "remove", path: "/d" }, 409, "not_empty"],
    [{ op: "require_hash", path: "/a", hash: sha256("other") }, 412, "version_mismatch"],
    [{ op: "require_absent", path: "/a" }, 412, "version_mismatch"],
    [{ op: "require_meta", path: "/a", key: "by", value: null }, 412, "version_mismatch"],
    [{ op: "require_head", seq: 0 }, 412, "version_mismatch"],
    [{ op: "write", path: "/c", content: { base64: "!" } }, 400, "invalid_input"],
  ]) {
    const body = { changes: [{ op: "write", path: "/new", content: "" }, failing] };
    assert.equal((await api.refuses(status, code, "POST", "changes", { body })).index, 1);
  }
  await api.refuses(400, "invalid_input", "POST", "changes", {
    body: { changes: [{ op: "remove", path: "/a", recursiv: true }] },
  });
  await api.refuses(400, "invalid_input", "POST", "changes", { body: "[" });
  await api.refuses(400, "invalid_input", "POST", "changes", {
    body: { changes: [{ op: "set_tag_color", tag: "soup" }] },
  });
  await api.refuses(400, "invalid_input", "POST", "changes", {
    body: { changes: [] },
    headers: { "if-match": "*" },
  });
  assert.equal(vault.head(), 1);

  await api.change(
    { op: "require_head", seq: 1 },
    { op: "tag_where", query: "leeks", tag: "veg" },
    { op: "rename_tag", tag: "soup", to: "stew" },
  );
  await api.change(
    { op: "untag_where", query: "path:d", tag: "veg" },
    { op: "remove_meta", path: "/a", key: "by" },
    { op: "delete_tag", tag: "stew" },
  );
  assert.deepEqual([(await api.get("stat/a")).tags, (await api.get("stat/d/b")).tags], [["veg"], []]);
  await api.change(
    { op: "remove", path: "/d", recursive: true },
    { op: "write", path: "/a", content: "2" },
    { op: "untag", path: "/a", tag: "veg" },
  );
  await api.change(
    { op: "restore_from_trash", path: "/d" },
    { op: "restore_version", path: "/a", version: 1 },
  );
  assert.equal(vault.run("cat", "/a", "/d/b"), "leeksleeks");
  await api.change({ op: "restore", path: "/", at: "1" });
  assert.deepEqual((await api.get("diff?from=1")).items, []);
  await api.change(
    { op: "write", path: "/f/old", content: "" },
    { op: "copy", path: "/d", to: "/f", replace: true },
  );
  assert.deepEqual(paths((await api.get("list/f")).items), ["/f/b", "/f/e"]);
});

test("pages neither repeat nor miss an item while the branch changes", async (t) => {
  const { vault, api } = await served(t);
  const names = Array.from({ length: 7 }, (_, index) => `/d/${index}`);
  for (const path of names)
    await api.change({ op: "write", path, content: "kestrel\n" }, { op: "write", path: "/v", content: path });
  for (const route of [
    "list/d?limit=3",
    "search?q=kestrel&limit=3",
    "grep?pattern=kes&limit=3",
    "diff?from=0&path=/d&limit=3",
    "log?limit=3",
    "versions/v?limit=3",
  ]) {
    const [whole, first] = [
      (await api.get(route.replace("limit=3", "limit=1000"))).items,
      await api.get(route),
    ];
    const { seq } = await api.change(
      { op: "remove", path: "/d/6" },
      { op: "write", path: "/d/55", content: "kestrel" },
      { op: "write", path: "/v", content: route },
    );
    const items = [...first.items];
    for (let { next } = first; next;) {
      const page = await api.get(`${route}&cursor=${next}`);
      items.push(...page.items);
      next = page.next;
    }
    assert.deepEqual(
      items.map((it) => [it.path, it.seq]).sort(),
      whole.map((it) => [it.path, it.seq]).sort(),
      route,
    );
    await api.refuses(400, "invalid_input", "GET", `${route}&cursor=nonsense`);
    vault.run("revert", String(seq));
  }
  assert.deepEqual(paths((await api.get("list/d?after=45")).items), ["/d/5", "/d/6"]);
  await api.refuses(400, "invalid_input", "GET", "list?limit=1001");
});

test("search reaches into documents, and marks its hits by character", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/menu.txt", "Starter\n🍮 Crème brûlée\n");
  vault.write("/letter.pdf", sample("letter.pdf"));
  const [hit] = (await api.get("search?q=brulee")).items;
  assert.deepEqual(hit, { ...hit, ...vault.json("search", "brulee")[0] });
  assert.deepEqual(hit.snippets, [{ line: 2, text: "🍮 Crème brûlée", highlights: [[8, 14]] }]);
  const word = /\p{L}{6,}/u.exec(vault.run("cat", "--text", "/letter.pdf"))[0];
  assert.equal((await api.get(`search?q=${word}+name:*.pdf`)).items[0].page, 1);
  assert.equal((await api.get("search?q=creme+or+custard")).suggestion.query, "creme OR custard");
  assert.deepEqual((await api.get("search?q=brulee&at=0")).items, []);
  await api.refuses(400, "invalid_input", "GET", "search?q=(creme");
});

test("two versions are compared, whatever the file was called", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/a", "one\n");
  vault.write("/a", "two\n");
  vault.run("mv", "/a", "/b");
  assert.equal((await api.get("version-diff/b?from=1&to=2")).diff, "@@ -1 +1 @@\n-one\n+two\n");
  assert.deepEqual((await api.get("versions/b")).items, vault.json("log", "/b"));
  assert.deepEqual((await api.get("diff?to=2")).items, [
    { ...vault.json("diff", "--to", "2")[0], cut: false },
  ]);
  vault.write("/b", "line\n".repeat(300_000));
  const long = await api.get("version-diff/b?from=2&to=3");
  assert.ok(long.cut && long.diff.endsWith("+line\n"));
  await api.refuses(404, "not_found", "GET", "version-diff/b?from=1&to=9");
  vault.run("prune", "--keep", "1");
  await api.refuses(410, "pruned", "GET", "files/b?version=1");
});

test("a merge takes exactly what its plan showed, and can be reverted", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/limit", "10\n");
  await api.ok("POST", "branches", { name: "agents/one" });
  const onBranch = (path, body) => api.ok("PUT", `files${path}?branch=agents/one`, body);
  await onBranch("/limit", "20\n");
  await onBranch("/new", "shown");
  vault.write("/limit", "15\n");
  assert.deepEqual((await api.get("branches")).items, vault.json("branch", "ls"));
  assert.deepEqual(paths((await api.get("diff?merge_base&to=agents/one&names_only")).items), [
    "/limit",
    "/new",
  ]);

  const plan = await api.ok("POST", "merge-plan", { source: "agents/one" });
  assert.deepEqual(plan, {
    ...plan,
    ...vault
      .try(["--json", "merge", "agents/one", "--dry-run"])
      .stdout.toString()
      .trim()
      .split("\n")
      .map(JSON.parse)
      .at(-1),
  });
  assert.deepEqual(
    [paths(plan.items), plan.unsettled[0].marked],
    [["/new"], "<<<<<<< ours\n15\n=======\n20\n>>>>>>> theirs\n"],
  );
  const refused = await api.refuses(409, "conflict", "POST", "merge", { body: { source: "agents/one" } });
  assert.deepEqual(refused.unsettled, plan.unsettled);

  await onBranch("/new", "sneaked in");
  const shown = {
    source: plan.source,
    if_head: plan.head,
    resolutions: [{ path: "/limit", content: "25\n" }],
  };
  await api.refuses(412, "version_mismatch", "POST", "merge", { body: { ...shown, if_head: 1 } });
  const { seq, settlements } = await api.ok("POST", "merge", shown);
  assert.deepEqual([vault.run("cat", "/limit", "/new"), settlements.length], ["25\nshown", 1]);
  assert.equal((await api.ok("POST", "revert-plan", { source: seq })).changed, 2);
  await api.ok("POST", "revert", { source: seq });
  assert.equal(vault.run("cat", "/limit"), "15\n");

  await api.ok("POST", "snapshots?at=1", { name: "start" });
  assert.deepEqual(
    [(await api.get("snapshots")).items, await api.get("files/limit?at=start")],
    [vault.json("snapshot", "ls"), "10\n"],
  );
  await api.ok("DELETE", "snapshots/start");
  await api.ok("DELETE", "branches/agents/one");
  assert.equal(vault.run("snapshot", "ls") + vault.json("branch", "ls").length, "1");
});

test("the stream has other processes' commits, and goes on where it was cut", async (t) => {
  const { vault, api } = await served(t);
  const follow = async (headers) => (await api.socket()).request("GET /api/v1/events?path=/inbox", headers);
  const seqs = (socket) =>
    [...socket.received.matchAll(/event: commit\ndata: (.*)\n\n/g)].map(([, data]) => JSON.parse(data).seq);
  const live = await follow();
  await eventually(() => assert.match(live.received, /text\/event-stream[^]*id: 0\n/));
  ["/inbox/a", "/other", "/inbox/b"].forEach((path) => vault.write(path, ""));
  await eventually(() => assert.deepEqual(seqs(live), [1, 3]));
  const resumed = await follow({ "last-event-id": 1 });
  await eventually(() => assert.deepEqual(seqs(resumed), [3]));
  await api.refuses(404, "not_found", "GET", "events?after=99");
});

test("the vault's state", async (t) => {
  const { vault, api } = await served(t);
  vault.hostFile("Documents/a", "12345");
  vault.run("source", "add", "Documents");
  vault.run("backup");
  assert.deepEqual((await api.get("sources")).items, vault.json("source", "ls"));
  assert.deepEqual(
    [(await api.get("stats")).files, (await api.get("sizes")).items.at(-1).logical_bytes],
    [1, 5],
  );
  assert.ok((await api.ok("PUT", "files/Documents/a", "54321")).in_source);
  vault.run("branch", "quota", "main", "--bytes", "6");
  await api.refuses(507, "quota_exceeded", "PUT", "files/b", { body: "12" });
});
