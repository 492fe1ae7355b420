// `portico check --probe`: whether the ACME authority answers, and offers what `tls.acme` asks for. It opens no account.

import { NEEDS_BINDING, readDirectory, whyNoProfile } from "../../core/certificates/acme/directory.ts";
import { transport } from "../../core/certificates/acme/transport.ts";
import { errorText } from "../../core/errors.ts";
import type { AskContext } from "../../core/proxy/ask.ts";
import type { ServerSettings } from "../../core/settings/settings.ts";
import type { Finding } from "./probe-apps.ts";

const PROBE_SECONDS = 15;

export async function probeAcme(context: AskContext, { tls: { acme } }: ServerSettings): Promise<Finding[]> {
  if (acme === undefined) return [];
  const send = transport(context, acme.ca, undefined, PROBE_SECONDS);
  const problem = await readDirectory(send, context.platform.clock, acme.directory).then((directory) => {
    const lacksBinding = directory.meta?.externalAccountRequired && acme.eab === undefined;
    return lacksBinding ? NEEDS_BINDING : whyNoProfile(directory, acme);
  }, errorText);
  return [{ ok: problem === undefined, text: `tls.acme: ${problem ? `${problem}.` : `${acme.directory} answers`}` }];
}
