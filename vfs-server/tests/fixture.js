// A scratch vault, the command to change it with, and a server on it.
//
// VFS_BINARY names the command, and VFS_ENGINES has the arguments of `init --backend` for each engine.
// `vfs-cli/tests/served` sets both.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { checkReply } from "./schema.js";

export const BINARY = process.env.VFS_BINARY ?? join(import.meta.dirname, "../../target/debug/vfs");
export const ENGINES = JSON.parse(process.env.VFS_ENGINES ?? '[["sqlite"]]');
export const TOKEN = "a-token-that-is-long-enough";
/** How long to wait for what is sure to happen. */
export const PATIENCE_MS = Number(process.env.VFS_PATIENCE_MS ?? 60_000);

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
export const sample = (name) => readFileSync(join(import.meta.dirname, "../../tests/samples", name));
/** Bytes that neither compress nor repeat. */
export const noise = (length) => createHash("shake128", { outputLength: length }).update("seed").digest();

/** Waits for a condition that another process brings about. */
export async function eventually(check) {
  for (const end = Date.now() + PATIENCE_MS; ; await sleep(25)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > end) throw error;
    }
  }
}

export class Vault {
  #cleanUps = [];

  constructor(test, init = [], env = {}) {
    this.home = mkdtempSync(join(tmpdir(), "vfs-served-"));
    this.env = {
      PATH: process.env.PATH,
      HOME: this.home,
      TZ: "UTC",
      VFS_VAULT: join(this.home, "home.vfs"),
      ...env,
    };
    test.after(async () => {
      for (const cleanUp of this.#cleanUps.reverse()) await cleanUp();
      this.try(["daemon", "stop", "--force"]);
      rmSync(this.home, { recursive: true, force: true });
    });
    this.run("init", this.env.VFS_VAULT, ...init);
  }

  /** Runs `cleanUp` before the vault is removed. */
  defer(cleanUp) {
    this.#cleanUps.push(cleanUp);
  }

  try(args, input) {
    return spawnSync(BINARY, args, {
      env: this.env,
      cwd: this.home,
      input,
      maxBuffer: 1 << 30,
      timeout: 120_000,
    });
  }

  bytes(args, input) {
    const { status, stdout, stderr } = this.try(args, input);
    assert.equal(status, 0, `vfs ${args.join(" ")}: ${stderr}`);
    return stdout;
  }

  run(...args) {
    return this.bytes(args).toString();
  }

  json(...args) {
    return this.run("--json", ...args)
      .split("\n")
      .filter(Boolean)
      .map(JSON.parse);
  }

  write(path, content, ...args) {
    return JSON.parse(this.bytes(["--json", "write", path, ...args], content)).seq;
  }

  hostFile(path, content) {
    const full = join(this.home, path);
    mkdirSync(dirname(full), { recursive: true });
    writeFileSync(full, content);
    return full;
  }

  head() {
    return this.json("log", "--all", "-n", "1")[0]?.seq ?? 0;
  }

  async serve(args = [], env = { VFS_TOKEN: TOKEN }) {
    const options = { env: { ...this.env, ...env }, stdio: ["ignore", "pipe", "inherit"] };
    const child = spawn(BINARY, ["-q", "serve", "--listen", "127.0.0.1:0", ...args], options);
    const exited = once(child, "exit");
    this.defer(() => (child.kill("SIGKILL"), exited));
    const [url] = await Promise.race([once(createInterface(child.stdout), "line"), exited]);
    return new Client(new URL(url), env.VFS_TOKEN, { child, exited });
  }
}

export class Client {
  constructor(url, token, process) {
    Object.assign(this, { url, token, process });
  }

  /** Every JSON reply is checked against the OpenAPI document. */
  async send(method, route, { body, headers, token = this.token } = {}) {
    const url = new URL(route.startsWith("/") ? route : `/api/v1/${route}`, this.url);
    const isJson = body?.constructor === Object;
    const response = await fetch(url, {
      method,
      body: isJson ? JSON.stringify(body) : body,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const json = checkReply(method, url.pathname, response.status, bytes);
    return {
      status: response.status,
      headers: Object.fromEntries(response.headers),
      bytes,
      text: bytes.toString(),
      json,
    };
  }

  /** Asserts success, and returns the JSON. */
  async ok(method, route, body) {
    const reply = await this.send(method, route, { body });
    assert.ok(reply.status < 300, `${method} ${route}: ${reply.text}`);
    return reply.json ?? reply.text;
  }

  get(route) {
    return this.ok("GET", route);
  }

  change(...changes) {
    return this.ok("POST", "changes", { changes });
  }

  async refuses(status, code, method, route, options) {
    const reply = await this.send(method, route, options);
    assert.deepEqual(
      [reply.status, reply.json?.error?.code],
      [status, code],
      `${method} ${route}: ${reply.text}`,
    );
    return reply.json;
  }

  /** The items of every page. */
  async all(route) {
    const items = [];
    for (let cursor = ""; cursor !== null;) {
      const page = await this.get(route + (cursor && `&cursor=${cursor}`));
      items.push(...page.items);
      cursor = page.next;
    }
    return items;
  }

  async narrowed(grant) {
    return new Client(this.url, (await this.ok("POST", "tokens", grant)).token);
  }

  /** A connection to write HTTP on by hand. `received` has what has come, and `ended` resolves to that. */
  async socket() {
    const socket = connect({ port: this.url.port, host: this.url.hostname });
    await once(socket, "connect");
    socket.received = "";
    socket.on("data", (bytes) => (socket.received += bytes.toString("latin1"))).on("error", () => {});
    socket.ended = new Promise((resolve) => socket.on("close", () => resolve(socket.received)));
    socket.request = (line, headers = {}) => {
      const all = { host: this.url.host, authorization: `Bearer ${this.token}`, ...headers };
      socket.write(
        `${line} HTTP/1.1\r\n${Object.entries(all)
          .map(([name, value]) => `${name}: ${value}\r\n`)
          .join("")}\r\n`,
      );
      return socket;
    };
    return socket;
  }
}

export async function served(test, args) {
  const vault = new Vault(test);
  return { vault, api: await vault.serve(args) };
}
