import assert from "node:assert/strict";
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import createClient from "openapi-fetch";
import openapiTS, { astToString } from "openapi-typescript";
import ts from "typescript";
import { ENGINES, Vault, eventually, noise, served } from "../fixture.js";
import { DOCUMENT } from "../schema.js";

for (const engine of ENGINES) {
  test(`on ${engine[0]}, it shares the vault with commands, the daemon and a mount`, async (t) => {
    const vault = new Vault(t, ["--backend", ...engine]);
    const api = await vault.serve();
    await Promise.all(
      Array.from({ length: 16 }, (_, index) => api.ok("PUT", "files/log?append", `line ${index}\n`)),
    );
    assert.equal(vault.run("cat", "/log").split("\n").length, 17);
    vault.write("/by-the-command", "kestrel");
    assert.equal((await api.get("search?q=kestrel")).items[0].path, "/by-the-command");

    if (process.env.VFS_CAN_MOUNT) {
      const mount = join(vault.home, "mount");
      mkdirSync(mount);
      vault.run("mount", mount);
      writeFileSync(join(mount, "through-the-mount"), "mounted");
      await eventually(async () => assert.equal(await api.get("files/through-the-mount"), "mounted"));
      await api.ok("PUT", "files/large", noise(1_000_000));
      await eventually(() => assert.ok(readFileSync(join(mount, "large")).equals(noise(1_000_000))));
    }
    vault.run("daemon", "stop");
    await eventually(() => api.ok("PUT", "files/after-the-daemon", "1"));
    api.process.child.kill("SIGINT");
    assert.deepEqual(await api.process.exited, [0, null]);
    assert.equal(vault.run("cat", "/after-the-daemon"), "1");
    vault.run("check", "--data");
  });
}

test("it serves an encrypted vault, also through a migration", async (t) => {
  const vault = new Vault(t, ["--encrypt"], { VFS_PASSWORD: "correct horse battery" });
  const api = await vault.serve();
  await api.ok("PUT", "files/tax", "kestrel");
  vault.run("migrate", "--to", "lmdb");
  await api.ok("PUT", "files/later", "kestrel");
  assert.equal((await api.get("search?q=kestrel")).items.length, 2);
});

test("a damaged file is never sent as if it were whole", async (t) => {
  const vault = new Vault(t, ["--contents", "packs"]);
  vault.hostFile("d/large", noise(8_000_000));
  vault.run("import", "d", "--no-index");
  for (const entry of readdirSync(join(vault.home, "packs"), { recursive: true, withFileTypes: true }).filter(
    (it) => it.isFile(),
  )) {
    const bytes = readFileSync(join(entry.parentPath, entry.name));
    if (bytes.length > 1_000_000)
      writeFileSync(join(entry.parentPath, entry.name), bytes.fill(0, 4_000_000, 4_000_100));
  }
  const api = await vault.serve();
  for (const route of ["files/d/large", "archive/d"])
    await assert.rejects(api.send("GET", route), /terminated/);
});

test("a client that is generated from the served document compiles and works", async (t) => {
  const { vault, api } = await served(t);
  const document = JSON.parse(await api.get("openapi.json"));
  assert.deepEqual(document, DOCUMENT);
  vault.hostFile("schema.d.ts", astToString(await openapiTS(document)));
  const source = `
    import type { Client } from "${join(import.meta.dirname, "../../node_modules/openapi-fetch/dist/index.mjs")}";
    import type { paths } from "./schema.js";
    export async function job(client: Client<paths>): Promise<unknown[]> {
      const path = { path: "/recipes/soup.md" };
      await client.PUT("/api/v1/files/{path}", { params: { path }, body: "Simmer the leeks.", bodySerializer: (it) => it });
      const { data: tagged } = await client.POST("/api/v1/changes", { body: { changes: [{ op: "tag", ...path, tag: "dinner" }] } });
      const { data: found } = await client.GET("/api/v1/search", { params: { query: { q: "leeks tag:dinner", limit: 5 } } });
      const { error } = await client.GET("/api/v1/stat/{path}", { params: { path, query: { at: "0" } } });
      // @ts-expect-error: a search needs a query.
      const { response } = await client.GET("/api/v1/search", { params: { query: {} } });
      return [tagged?.seq, found?.items[0].snippets[0].text, error?.error.code, response.status];
    }`;
  const options = {
    strict: true,
    skipLibCheck: true,
    types: [],
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
  };
  const program = ts.createProgram([vault.hostFile("job.mts", source)], options);
  assert.deepEqual(
    ts.getPreEmitDiagnostics(program).map((it) => ts.flattenDiagnosticMessageText(it.messageText, "\n")),
    [],
  );
  program.emit();
  const { job } = await import(join(vault.home, "job.mjs"));
  const client = createClient({ baseUrl: api.url.origin, headers: { authorization: `Bearer ${api.token}` } });
  assert.deepEqual(await job(client), [2, "Simmer the leeks.", "not_found", 400]);
});
