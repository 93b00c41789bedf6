import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { noise, sample, served, sha256 } from "../fixture.js";

test("a file is written, read and removed, in the command's shapes", async (t) => {
  const { vault, api } = await served(t);
  const made = await api.send("PUT", "files/notes/caf%C3%A9%20%231+.md?message=Hi&meta=task=7", {
    body: "Plan A",
  });
  const path = "/notes/café #1+.md";
  const [stat] = vault.json("stat", path);
  assert.deepEqual(
    [made.status, made.headers.etag, made.json.hash],
    [201, `"${sha256("Plan A")}"`, stat.hash],
  );
  assert.deepEqual(await api.get(`stat/${encodeURIComponent(path)}`), { ...stat, in_source: false });
  const [commit] = (await api.get("log")).items;
  assert.deepEqual([commit, commit.message, commit.meta], [vault.json("log")[0], "Hi", { task: "7" }]);

  const route = `files${encodeURI(path).replace("#", "%23")}`;
  assert.equal(
    (await api.send("PUT", `${route}?append&modified=1960-01-02T03:04:05.5Z`, { body: "!" })).status,
    200,
  );
  assert.equal(Date.parse(vault.json("stat", path)[0].modified), Date.parse("1960-01-02T03:04:05.5Z"));
  assert.equal(vault.json("log")[0].summary, `append to ${path}`);
  const read = await api.send("GET", `${route}?download`);
  assert.deepEqual([read.text, read.headers["content-type"]], ["Plan A!", "text/markdown; charset=utf-8"]);
  assert.match(
    read.headers["content-disposition"],
    /^attachment; filename="caf_ _1_.md"; filename\*=UTF-8''caf%C3%A9%20%231%2B.md$/,
  );
  assert.deepEqual(
    [await api.get(`${route}?version=1`), await api.get(`${route}?at=1`)],
    ["Plan A", "Plan A"],
  );

  await api.refuses(409, "not_empty", "DELETE", "files/notes");
  await api.refuses(409, "not_a_directory", "DELETE", `${route}/`);
  await api.ok("DELETE", "files/notes?recursive=true");
  assert.equal((await api.refuses(404, "not_found", "GET", route)).error.code, "not_found");
  assert.deepEqual((await api.get("trash")).items, vault.json("trash", "ls"));
});

test("a name that is not UTF-8 survives", async (t) => {
  const { api } = await served(t);
  await api.ok("PUT", "files/caf%E9", "Latin-1");
  const [{ path_base64 }] = (await api.get("list")).items;
  await api.change({ op: "move", path: { base64: path_base64 }, to: { base64: "L/8=" } });
  assert.equal(await api.get("files/%FF"), "Latin-1");
  assert.equal((await api.get("log?path=/%FF")).items.length, 1);
});

test("a request that cannot mean what it says changes nothing", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/dir/a", "1");
  const body = "2";
  for (const route of [
    "files/dir/a?at=1",
    "files/dir/a?brnach=x",
    "files/dir/b/",
    "files/dir%2F..%2Fa",
    "files/a%00",
    "files/dir/a?append=perhaps",
  ]) {
    await api.refuses(400, "invalid_input", "PUT", route, { body });
  }
  await api.refuses(400, "invalid_input", "PUT", "files/dir/a", {
    body,
    headers: { "content-range": "bytes 0-0/9" },
  });
  await api.refuses(400, "invalid_input", "PUT", "files/dir/a", {
    body,
    headers: { "if-match": sha256("1") },
  });
  await api.refuses(415, "invalid_input", "PUT", "files/dir/a", {
    body,
    headers: { "content-encoding": "gzip" },
  });
  await api.refuses(409, "is_a_directory", "PUT", "files/dir", { body });
  await api.refuses(409, "not_a_directory", "PUT", "files/dir/a/b", { body });
  await api.refuses(404, "not_found", "PUT", "files/a?branch=absent", { body });
  await api.refuses(404, "not_found", "GET", "file/dir/a");
  await api.refuses(400, "invalid_input", "GET", "search");
  assert.equal((await api.send("POST", "files/a")).headers.allow, "GET, HEAD, PUT, DELETE");
  assert.equal(vault.head(), 1);
});

test("ranges and validators follow RFC 9110, for small files and large", async (t) => {
  const { api } = await served(t);
  for (const bytes of [noise(1000), noise(3_000_000)]) {
    const [size, tag] = [bytes.length, `"${sha256(bytes)}"`];
    await api.ok("PUT", "files/a", bytes);
    const get = (headers, method = "GET") => api.send(method, "files/a", { headers });
    for (const [range, start, end] of [
      ["0-0", 0, 1],
      ["7-", 7, size],
      ["-9", size - 9, size],
      [`500-${size * 2}`, 500, size],
    ]) {
      const part = await get({ range: `bytes=${range}`, "if-range": tag });
      assert.deepEqual(
        [part.status, part.headers["content-range"]],
        [206, `bytes ${start}-${end - 1}/${size}`],
      );
      assert.ok(part.bytes.equals(bytes.subarray(start, end)));
    }
    const outside = await get({ range: `bytes=${size}-` });
    assert.deepEqual([outside.status, outside.headers["content-range"]], [416, `bytes */${size}`]);
    for (const stale of ['"old"', `W/${tag}`, "Sat, 01 Jan 2000 00:00:00 GMT"]) {
      assert.ok((await get({ range: "bytes=0-0", "if-range": stale })).bytes.equals(bytes));
    }
    const head = await get({ range: "bytes=0-0" }, "HEAD");
    assert.deepEqual(
      [head.status, head.headers["content-length"], head.headers.etag],
      [200, String(size), tag],
    );
    for (const [headers, status] of [
      [{ "if-none-match": `"a,b", W/${tag}` }, 304],
      [{ "if-none-match": "*", range: "bytes=0-0" }, 304],
      [{ "if-none-match": '"other"' }, 200],
      [{ "if-match": `"other", ${tag}` }, 200],
      [{ "if-match": `W/${tag}` }, 412],
      [{ "if-match": '"other"', "if-none-match": tag }, 412],
    ]) {
      assert.equal((await get(headers)).status, status, JSON.stringify(headers));
    }
  }
});

test("If-Match is a compare-and-swap with one winner", async (t) => {
  const { vault, api } = await served(t);
  const put = (body, headers) => api.send("PUT", "files/a", { body, headers });
  assert.equal((await put("0", { "if-match": "*" })).status, 412);
  assert.equal((await put("0", { "if-none-match": "*" })).status, 201);
  assert.equal((await put("1", { "if-none-match": "*" })).json.hash, sha256("0"));
  const bodies = Array.from({ length: 12 }, (_, index) => noise(index % 2 ? 10 + index : 400_000 + index));
  const replies = await Promise.all(bodies.map((body) => put(body, { "if-match": `"${sha256("0")}"` })));
  assert.deepEqual(replies.map((reply) => reply.status).sort(), [200, ...Array(11).fill(412)]);
  const winner = bodies[replies.findIndex((reply) => reply.status === 200)];
  assert.ok(vault.bytes(["cat", "/a"]).equals(winner));
  await api.refuses(412, "version_mismatch", "DELETE", "files/a", {
    headers: { "if-match": `"${sha256("0")}"` },
  });
  assert.equal(
    (await api.send("DELETE", "files/a", { headers: { "if-match": `"${sha256(winner)}"` } })).status,
    200,
  );
});

test("an idempotency key makes a retry safe, also after a restart", async (t) => {
  const { vault, api } = await served(t);
  vault.run("branch", "create", "side");
  vault.write("/from-side", "1", "--branch", "side");
  const requests = [
    ["PUT", "files/log?append", "line\n", {}],
    ["PUT", "files/large", noise(600_000), { "if-none-match": "*" }],
    ["POST", "changes", { changes: [{ op: "move", path: "/log", to: "/moved" }] }, {}],
    ["DELETE", "files/large", undefined, { "if-match": "*" }],
    ["POST", "branches", { name: "new" }, {}],
    ["POST", "merge", { source: "side" }, {}],
  ];
  const send = (client, [method, route, body, headers], key) =>
    client.send(method, route, { body, headers: { ...headers, "idempotency-key": `k${key}` } });
  const first = [];
  for (const [key, request] of requests.entries()) first.push(await send(api, request, key));
  const [head, again] = [vault.head(), await vault.serve()];
  for (const [key, request] of requests.entries()) {
    const { status, json } = await send(again, request, key);
    assert.deepEqual(
      [status, json.seq, json.repeated],
      [first[key].status, first[key].json.seq, true],
      request[1],
    );
  }
  await api.refuses(422, "request_reused", "PUT", "files/log", {
    body: "other",
    headers: { "idempotency-key": "k0" },
  });
  assert.deepEqual([vault.head(), vault.run("cat", "/moved")], [head, "line\n"]);
});

test("a folder downloads as a zip file, which names what it cannot hold", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/tax/2026/é.bin", noise(700_000));
  vault.write("/tax/b", "B");
  vault.run("mkdir", "/tax/empty");
  await api.ok("PUT", "files/tax/%FF", "?");
  const unzip = async (route) => {
    const zip = vault.hostFile("a.zip", (await api.send("GET", route)).bytes);
    const options = { cwd: vault.home, env: { ...process.env, LC_ALL: "C.UTF-8" } };
    execFileSync("unzip", ["-oq", zip], options);
    return execFileSync("unzip", ["-Z1", zip], options).toString().trim().split("\n");
  };
  const note = "LEFT OUT OF THIS ARCHIVE.txt";
  assert.deepEqual(await unzip("archive/tax"), [
    "tax/",
    "tax/2026/",
    "tax/2026/é.bin",
    "tax/b",
    "tax/empty/",
    note,
  ]);
  assert.ok(readFileSync(join(vault.home, "tax/2026/é.bin")).equals(noise(700_000)));
  assert.match(readFileSync(join(vault.home, note), "utf8"), /\n\/tax\/\\xff\n$/i);
  assert.deepEqual(await unzip("archive/tax?name=b&name=empty"), ["tax/b", "tax/empty/"]);
  await api.refuses(404, "not_found", "GET", "archive/tax?name=absent");
});

test("a document's text is given, or the reason that there is none", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/letter.docx", sample("letter.docx"));
  vault.write("/locked.pdf", sample("locked.pdf"));
  assert.equal((await api.get("text/letter.docx")).text, vault.run("cat", "--text", "/letter.docx"));
  await api.refuses(422, "unsearchable", "GET", "text/locked.pdf");
});
