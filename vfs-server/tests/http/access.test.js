import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, TOKEN, Vault, eventually, served, sha256 } from "../fixture.js";
import { DOCUMENT } from "../schema.js";

/** Every route, with parameters that let it reach its checks. */
const ROUTES = Object.entries(DOCUMENT.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, { operationId, parameters }]) => {
    const required = parameters.filter((it) => it.in === "query" && it.required).map((it) => `${it.name}=1`);
    return {
      id: operationId,
      method: method.toUpperCase(),
      url: `${path.replace(/\{.*\}/, "a")}?${required.join("&")}`,
    };
  }),
);

test("every route needs a token", async (t) => {
  const { api } = await served(t);
  const { token: narrow } = await api.narrowed({ read_only: true });
  const [prefix, , tag] = narrow.split(".");
  const forged = [prefix, Buffer.from('{"read_only":false}').toString("base64url"), tag].join(".");
  for (const token of [null, "wrong", TOKEN.slice(0, -1), forged]) {
    for (const { method, url } of ROUTES) await api.refuses(401, "unauthorized", method, url, { token });
  }
  assert.equal((await api.send("GET", "list", { token: null })).headers["www-authenticate"], "Bearer");
  const expired = await api.narrowed({ expires_in: "1s" });
  await eventually(() => expired.refuses(401, "unauthorized", "GET", "list"));
});

test("the printed URL signs in, and does not hold a token that the user chose", async (t) => {
  const vault = new Vault(t);
  const made = await vault.serve([], {});
  assert.equal(made.url.hostname, "127.0.0.1");
  assert.ok((await new Client(made.url, made.url.hash.replace("#token=", "")).get("access")).main);
  const chosen = await vault.serve();
  const code = chosen.url.hash.replace("#code=", "");
  assert.equal(JSON.parse((await chosen.send("POST", "/page/sign-in", { token: code })).text).token, TOKEN);
  await chosen.refuses(401, "unauthorized", "POST", "/page/sign-in", { token: "guess" });
  await chosen.refuses(401, "unauthorized", "GET", "list", { token: code });
  await (
    await vault.serve([], { VFS_TOKEN: "short" })
  ).refuses(400, "invalid_input", "POST", "tokens", { body: {} });
  vault.env.VFS_TOKEN = "";
  assert.match(vault.try(["serve", "--listen", "0"]).stderr.toString(), /not empty/);
});

test("a read-only token or server changes nothing", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/a", "1");
  const reads = ["planMerge", "planRevert", "createToken"];
  for (const client of [await api.narrowed({ read_only: true }), await vault.serve(["--read-only"])]) {
    for (const { method, url } of ROUTES.filter(
      ({ method, id }) => method !== "GET" && !reads.includes(id),
    )) {
      await client.refuses(403, "read_only", method, url);
    }
    assert.equal(await client.get("files/a"), "1");
  }
  await (await api.narrowed({ read_only: true })).refuses(403, "forbidden", "POST", "tokens", { body: {} });
  assert.equal(vault.head(), 1);
});

test("a token that is held to a branch learns nothing of the others", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/a", "common");
  vault.run("snapshot", "create", "early");
  vault.run("branch", "create", "agent");
  vault.run("branch", "create", "classified-name");
  const secrets = [
    vault.write("/a", "classified"),
    vault.write("/b", "classified", "--branch", "classified-name"),
  ];
  vault.run("snapshot", "create", "classified-point");
  const held = await api.narrowed({ branch: "agent" });
  await held.ok("PUT", "files/own", "common words");
  assert.equal(vault.run("cat", "/own", "--branch", "agent"), "common words");

  const points = [...secrets, "main", "classified-name", "classified-point", "now"];
  const attempts = [
    ...ROUTES.filter(({ id }) => id !== "followCommits").flatMap(({ method, url }) =>
      ["", "&branch=main", ...points.map((at) => `&at=${at}`)].map((more) => [
        method === "DELETE" ? "GET" : method,
        url + more,
      ]),
    ),
    ...points.flatMap((point) =>
      [
        `diff?at=early&from=1&to=${point}`,
        `diff?from=${point}`,
        `diff?to=${point}`,
        `diff?from=0&to=${point}`,
      ].map((url) => ["GET", url]),
    ),
    ...secrets.flatMap((seq) =>
      [
        `list?cursor=${seq}.`,
        `grep?pattern=.&cursor=${seq}.0`,
        `diff?cursor=0.${seq}.0`,
        `versions/a?cursor=${seq}.0`,
      ].map((url) => ["GET", url]),
    ),
    ...secrets.flatMap((source) =>
      ["merge", "merge-plan", "revert", "revert-plan"].map((url) => ["POST", url, { source }]),
    ),
    ...points.map((at) => ["POST", "changes", { changes: [{ op: "restore", path: "/", at }] }]),
    ...["classified", "classified&history", `hash:${sha256("classified")}&history`].map((q) => [
      "GET",
      `search?q=${q}`,
    ]),
    ...["log?all", "events?all", "diff?merge_base", "files/a?version=2", "files/a", "list"].map((url) => [
      "GET",
      url,
    ]),
  ];
  for (const [method, url, body] of attempts.filter(([method]) => method !== "PUT")) {
    const { text } = await held.send(method, url, { body });
    const withoutEcho = text.replaceAll(/`classified-\w+`/g, "");
    assert.ok(
      !withoutEcho.includes("classified") && !text.includes(sha256("classified")),
      `${method} ${url}: ${text}`,
    );
  }
  const refusal = async (name) =>
    (await held.refuses(403, "forbidden", "GET", `list?at=${name}`)).error.message.replace(name, "");
  assert.equal(await refusal("classified-name"), await refusal("no-such-name"));
  await held.refuses(403, "forbidden", "PUT", "files/a?branch=main", { body: "" });
  await held.refuses(403, "forbidden", "DELETE", "branches/classified-name");

  assert.deepEqual(
    (await held.get("diff?merge_base")).items.map((it) => it.path),
    ["/own"],
  );
  assert.equal(await held.get("files/a?at=early"), "common");

  // A score would tell how many files of other branches have a word.
  await held.ok("PUT", "files/z", "words words words");
  assert.deepEqual(
    (await held.all("search?q=words&limit=1")).map((hit) => [hit.path, hit.score]),
    [
      ["/own", 0],
      ["/z", 0],
    ],
  );

  vault.run("branch", "rm", "agent");
  vault.run("branch", "create", "agent");
  await held.refuses(401, "unauthorized", "GET", "files/a");
});

test("a link opens one URL, for reading", async (t) => {
  const { vault, api } = await served(t);
  vault.write("/a", "A");
  vault.write("/b", "B");
  vault.run("branch", "create", "agent");
  const link = async (client, url) => (await client.get(`link?url=${encodeURIComponent(url)}`)).url;
  const [url, token] = [await link(api, "/api/v1/files/a"), null];
  assert.equal((await api.send("GET", url, { token })).text, "A");
  await api.refuses(401, "unauthorized", "GET", url.replace("/a?", "/b?"), { token });
  await api.refuses(401, "unauthorized", "GET", url.replace("?", "?at=1&"), { token });
  await api.refuses(401, "unauthorized", "GET", "list", { token: `vfs1.${url.split("link=")[1]}` });
  await api.refuses(403, "read_only", "DELETE", url, { token });
  await api.refuses(
    403,
    "forbidden",
    "GET",
    await link(await api.narrowed({ branch: "agent" }), "/api/v1/files/a?branch=main"),
    { token },
  );
  await api.refuses(400, "invalid_input", "GET", "link?url=/api/v1/link");
  await api.refuses(400, "invalid_input", "GET", "link?url=/api/v1/files/a&at=1");
});

test("another site's name or page is refused", async (t) => {
  const { api } = await served(t, ["--host", "vault.example.org"]);
  const status = async (headers, path = "/api/v1/list") =>
    (await (await api.socket()).request(`GET ${path}`, { ...headers, connection: "close" }).ended).slice(
      9,
      12,
    );
  for (const [headers, expected] of [
    [{ host: `localhost:${api.url.port}` }, "200"],
    [{ host: "[::1]:80" }, "200"],
    [{ host: "Vault.example.org", origin: "https://vault.example.org" }, "200"],
    [{ origin: api.url.origin }, "200"],
    [{ host: "evil.example" }, "403"],
    [{ host: "localhost.evil.example" }, "403"],
    [{ host: "evil.example@localhost" }, "400"],
    [{ origin: "http://evil.example" }, "403"],
    [{ origin: "http://127.0.0.1:1" }, "403"],
    [{ origin: "null" }, "403"],
  ]) {
    assert.deepEqual(
      [await status(headers), await status(headers, "/")],
      [expected, expected],
      JSON.stringify(headers),
    );
  }
});
