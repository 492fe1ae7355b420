// `portico certificate --client NAME`

import { randomInt } from "node:crypto";
import fs from "node:fs/promises";
import path from "node:path";
import process from "node:process";
import { files } from "../adapters/node/files.ts";
import { issueClient } from "../core/certificates/issue.ts";
import { openRoot, placeOf } from "../core/certificates/root.ts";
import { dayOf, leafValidity } from "../core/certificates/validity.ts";
import { errorCode, errorText, PorticoError } from "../core/errors.ts";
import { DataFolder, PRIVATE_FILE } from "../core/storage/data-folder.ts";
import { UsageError } from "./arguments.ts";
import { toPkcs12 } from "./pkcs12.ts";

const LIFETIME_MS = 730 * 86_400_000;
/** RFC 5280 appendix A, ub-common-name. */
const MAX_NAME_LENGTH = 64;
/** It has to be typed on a phone, so it has no capitals, and no letters that look like digits. */
const PASSWORD_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789";

function newPassword(): string {
  const group = (): string =>
    Array.from({ length: 4 }, () => PASSWORD_LETTERS[randomInt(PASSWORD_LETTERS.length)]).join("");
  return Array.from({ length: 4 }, group).join("-");
}

export async function issueClientCertificate(user: string, folder: string): Promise<number> {
  if (user === "" || user !== user.trim() || user.length > MAX_NAME_LENGTH || /[\x00-\x1f\x7f]/.test(user))
    throw new UsageError(
      `--client is ${JSON.stringify(user)}; give a user name of up to ${MAX_NAME_LENGTH} characters, such as ann`,
    );
  const data = await DataFolder.open(files, folder);
  const root = await openRoot(data, Date.now(), undefined, "client");
  const validity = { ...leafValidity(Date.now()), notAfter: Date.now() + LIFETIME_MS };
  const password = newPassword();
  const file = path.resolve(`${user.replace(/[/\\:*?"<>|]|^\./g, "_")}.p12`);
  const bundle = toPkcs12(await issueClient(root, user, validity), user, password);
  await fs.writeFile(file, bundle, { flag: "wx", mode: PRIVATE_FILE }).catch((error: unknown) => {
    const why =
      errorCode(error) === "EEXIST"
        ? "exists. Move it away"
        : `can't be written (${errorText(error)}). Go to another folder`;
    throw new PorticoError("CERTIFICATE", `${file} ${why}, and run this again.`);
  });
  const rootPath = data.path(placeOf(data, "client").certificate);
  process.stdout.write(`Certificate  ${file}
Password     ${password}
Expires      ${dayOf(validity.notAfter)}

Import the file on the device, then delete it here. The password is shown only now.
To ask for such certificates, give a domain or a route:
  "auth": { "client_ca": ${JSON.stringify(rootPath)} }
`);
  return 0;
}
