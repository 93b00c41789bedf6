import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually, noise, served } from "../fixture.js";

const LARGE = 2_000_000;

async function halfAnUpload(api, path, headers = { "content-length": LARGE }) {
  const socket = (await api.socket()).request(`PUT /api/v1/files${path}`, {
    ...headers,
    expect: "100-continue",
  });
  // The server asks for the body only once its route reads it.
  await eventually(() => assert.match(socket.received, /100 Continue/));
  socket.write(headers["transfer-encoding"] ? `${LARGE.toString(16)}\r\n` : "");
  await new Promise((resolve) => socket.write(noise(LARGE).subarray(0, LARGE / 2), resolve));
  return socket;
}

test("a slow upload blocks no writer, and a cut one commits nothing", async (t) => {
  const { vault, api } = await served(t);
  const [slow, cut, chunked] = [
    await halfAnUpload(api, "/slow"),
    await halfAnUpload(api, "/cut"),
    await halfAnUpload(api, "/chunked", { "transfer-encoding": "chunked" }),
  ];
  vault.write("/by-the-command", "");
  await api.ok("PUT", "files/by-a-client", "");
  for (const socket of [cut, chunked]) assert.match(await socket.end().ended, /400 Bad Request[^]*cut short/);
  slow.write(noise(LARGE).subarray(LARGE / 2));
  await eventually(() => assert.match(slow.received, /201 Created/));
  assert.deepEqual(
    vault.json("ls").map((entry) => entry.path),
    ["/by-a-client", "/by-the-command", "/slow"],
  );
  assert.ok(vault.bytes(["cat", "/slow"]).equals(noise(LARGE)));
  vault.run("check", "--data");
});

test("a body that is too large or will be refused is not waited for", async (t) => {
  const { vault, api } = await served(t, ["--max-upload", "1M"]);
  vault.write("/taken", "");
  const refusal = async (line, headers) =>
    (await api.socket()).request(line, { expect: "100-continue", ...headers }).ended;
  assert.match(
    await refusal("PUT /api/v1/files/a", { "content-length": LARGE }),
    /^HTTP\/1.1 413[^]*too_large[^]*1048576/,
  );
  assert.match(await refusal("POST /api/v1/changes", { "content-length": 9 << 20 }), /^HTTP\/1.1 413/);
  assert.match(
    await refusal("PUT /api/v1/files/taken", { "content-length": 1 << 20, "if-none-match": "*" }),
    /^HTTP\/1.1 412/,
  );
  const chunked = await halfAnUpload(api, "/a", { "transfer-encoding": "chunked" });
  chunked.write(noise(LARGE / 2));
  assert.match(await chunked.ended, /413 Payload Too Large/);
  assert.match(
    await (await api.socket()).request("GET /api/v1/list", { filler: "x".repeat(300_000) }).ended,
    /^HTTP\/1.1 431/,
  );
  assert.match(
    await refusal("PUT /api/v1/files/a", { "transfer-encoding": "gzip, chunked" }),
    /^HTTP\/1.1 501/,
  );
  vault.run("branch", "quota", "main", "--bytes", "300K");
  assert.match(
    await (
      await halfAnUpload(api, "/a", { "content-length": 1 << 20 })
    ).ended,
    /507 Insufficient Storage/,
  );
  assert.equal(vault.head(), 1);
});

test("an idle client is let go", async (t) => {
  const { vault, api } = await served(t, ["--idle-timeout", "1s", "--max-connections", "4"]);
  vault.write("/large", noise(40_000_000));
  assert.equal(await (await api.socket()).ended, "");
  assert.match(await (await halfAnUpload(api, "/a")).ended, /408 Request Timeout[^]*timed_out/);
  // This takes the only turn for a transfer, and never reads.
  const stalled = (await api.socket()).request("GET /api/v1/files/large");
  await eventually(() => assert.match(stalled.received, /200 OK/));
  stalled.pause();
  await eventually(async () =>
    assert.equal(
      (await api.send("GET", "files/large", { headers: { range: "bytes=0-999999" } })).status,
      206,
    ),
  );
  stalled.destroy();
  assert.equal(vault.head(), 1);
});

test("one connection or stream too many is told so at once", async (t) => {
  const { api } = await served(t, ["--max-connections", "4"]);
  const follower = (await api.socket()).request("GET /api/v1/events");
  await eventually(() => assert.match(follower.received, /200 OK/));
  const second = (await api.socket()).request("GET /api/v1/events");
  await eventually(() => assert.match(second.received, /^HTTP\/1.1 503[^]*"busy"/));
  const others = [await api.socket(), await api.socket()];
  assert.match(
    await (await api.socket()).request("GET /api/v1/list").ended,
    /^HTTP\/1.1 503[^]*retry-after: 1[^]*limit of 4 connections/,
  );
  others.forEach((socket) => socket.destroy());
  await eventually(() => api.get("list"));
});

test("on SIGTERM it finishes what is under way, and commits no half", async (t) => {
  const { vault, api } = await served(t);
  const [finishing, stuck, follower] = [
    await halfAnUpload(api, "/whole"),
    await halfAnUpload(api, "/half", { "transfer-encoding": "chunked" }),
    await api.socket(),
  ];
  follower.request("GET /api/v1/events");
  await eventually(() => assert.match(follower.received, /200 OK/));
  api.process.child.kill("SIGTERM");
  await follower.ended;
  finishing.write(noise(LARGE).subarray(LARGE / 2));
  assert.match(await finishing.ended, /201 Created/);
  assert.deepEqual(await api.process.exited, [0, null]);
  await stuck.ended;
  assert.deepEqual(
    vault.json("ls").map((entry) => entry.path),
    ["/whole"],
  );
});
