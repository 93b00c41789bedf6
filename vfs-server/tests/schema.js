// Holds replies to the OpenAPI document: no field may be missing, of another type, or undeclared.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv/dist/2020.js";

export const DOCUMENT = JSON.parse(
  readFileSync(join(import.meta.dirname, "../../tests/promises/openapi.json")),
);

const closed = ([name, schema]) => [
  name,
  schema.properties ? { additionalProperties: false, ...schema } : schema,
];
const schemas = Object.fromEntries(Object.entries(DOCUMENT.components.schemas).map(closed));
const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema({ components: { schemas } }, "api");

/** Returns the reply's JSON, if the document says that it has any. */
export function checkReply(method, path, status, bytes) {
  if (method === "HEAD") return undefined;
  const [, route] =
    Object.entries(DOCUMENT.paths).find(([template]) =>
      `${path}/`.startsWith(`${template.split("/{")[0]}/`),
    ) ?? [];
  const responses = route?.[method.toLowerCase()]?.responses;
  if (status < 400 && responses) assert.ok(responses[status], `${method} ${path} does not declare ${status}`);
  const shape =
    status >= 400
      ? "#/components/schemas/Failure"
      : responses?.[status].content?.["application/json"]?.schema.$ref;
  if (!shape) return undefined;
  const json = JSON.parse(bytes);
  assert.ok(
    ajv.validate(`api${shape}`, json),
    `${method} ${path}: ${JSON.stringify(ajv.errors)} in ${bytes}`,
  );
  return json;
}
