// `npm run schema` writes config.schema.json and the library's plain configuration type, both from the one schema.
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { type JsonSchema, toJsonSchema } from "@valibot/to-json-schema";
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

function typeOf(schema: JsonSchema, indent: string): string {
  const inner = (part: unknown): string => typeOf(part as JsonSchema, indent);
  const { anyOf, items, properties, additionalProperties, required, type } = schema;
  if (anyOf !== undefined) return anyOf.map(inner).join(" | ");
  if (Array.isArray(items)) return `readonly [${items.map(inner).join(", ")}]`;
  if (items !== undefined) return `ReadonlyArray<${inner(items)}>`;
  if (type !== "object") return [type].flat().join(" | ");
  if (properties === undefined) return `Readonly<Record<string, ${inner(additionalProperties)}>>`;
  const members = Object.entries(properties as Record<string, JsonSchema>).map(
    ([key, member]) =>
      `${indent}  /** ${member.description?.replaceAll("*/", "*\\/")} */\n` +
      `${indent}  readonly ${key}${required?.includes(key) ? "" : "?"}: ${typeOf(member, `${indent}  `)};\n`,
  );
  return `{\n${members.join("")}${indent}}`;
}

/** Spelt out, because the library's users don't have the schema package. */
export function shapeText(): string {
  return `// Written by \`npm run schema\` from schema.ts.

export type ServerConfig = ${typeOf(toJsonSchema(server), "")};

/** Servers by name. Only \`$schema\` may be a string. */
export type Config = Readonly<Record<string, ServerConfig>> | ({ $schema: string } & Record<string, ServerConfig | string>);
`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(new URL("../config.schema.json", import.meta.url), schemaText());
  writeFileSync(new URL("../src/core/config/shape.ts", import.meta.url), shapeText());
}
