import schema from "../../config.schema.json" with { type: "json" };
import { files } from "../adapters/node/files.ts";
import type { Config } from "../core/config/shape.ts";
import { errorText, PorticoError } from "../core/errors.ts";
import { PUBLIC_FILE } from "../core/storage/data-folder.ts";
import { printable } from "../core/text/printable.ts";
import { PLACE_FLAGS, readArguments } from "./arguments.ts";
import { DEFAULT_FILE } from "./config-file.ts";

const SCHEMA_FILE = "config.schema.json";

const STARTER: Config = {
  $schema: `./${SCHEMA_FILE}`,
  home: {
    bind: "127.0.0.1",
    ports: { open: 8080, secure: 8443 },
    routes: { "app.localhost": 3000 },
  },
};

async function create(path: string, value: unknown): Promise<boolean> {
  try {
    await files.makeFolder(files.resolve(path, ".."), 0o777);
    return await files.create(path, `${JSON.stringify(value, null, 2)}\n`, PUBLIC_FILE);
  } catch (error) {
    throw new PorticoError(
      "DATA",
      printable(`Cannot write ${path} (${errorText(error)}). Name another with --config.`),
    );
  }
}

/** `portico init`: writes a starter configuration, and beside it the schema that editors complete from. */
export async function run(args: string[]): Promise<number> {
  const file = files.resolve(readArguments(args, PLACE_FLAGS).values.config || DEFAULT_FILE);
  if (!(await create(file, STARTER)))
    throw new PorticoError(
      "CONFIG",
      printable(`${file} exists already, and is unchanged. Name another with --config.`),
    );
  await create(files.resolve(file, "..", SCHEMA_FILE), schema);
  console.log(printable(`Wrote ${file}.`));
  console.log(`Put your folders and apps in "routes", as in "localhost": { "root": "~/Public" }. Then run \`portico\`.
To share them, remove "bind". Other devices get the routes of "localhost" at this machine's address; any other name
has to lead here in their DNS.`);
  return 0;
}
