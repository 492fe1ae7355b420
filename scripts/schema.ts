// Writes config.schema.json: node --import tsx scripts/schema.ts
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { toJsonSchema } from "@valibot/to-json-schema";
import { server } from "../src/core/config/schema.ts";

export function schemaText(): string {
  const { $schema, ...serverSchema } = toJsonSchema(server);
  const schema = {
    $schema,
    title: "Portico configuration",
    description: "Servers by name.",
    type: "object",
    properties: { $schema: { type: "string" } },
    additionalProperties: serverSchema,
  };
  return `${JSON.stringify(schema, null, 2)}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(new URL("../config.schema.json", import.meta.url), schemaText());
}
