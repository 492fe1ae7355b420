import { whyUnreadable } from "../errors.ts";
import type { Files } from "../platform/files.ts";
import type { Chain, OwnFiles } from "../settings/tls.ts";
import { decodeText } from "../text/decode.ts";
import { ChainFault, readChain } from "./chain.ts";
import { dayOf } from "./validity.ts";

const MAX_PEM_BYTES = 1 << 20;

/** Unlike other faults, it can clear without the file changing. */
export class UnreadableFile extends ChainFault {}

/** Throws `ChainFault`. */
export async function readOwnFiles(files: Files, paths: OwnFiles): Promise<Chain> {
  const read = async (file: keyof OwnFiles): Promise<string> => {
    try {
      // Reading a pipe could wait for ever.
      if ((await files.stat(paths[file])).kind === "other") return "";
      return decodeText(await files.read(paths[file], MAX_PEM_BYTES)).text;
    } catch (error) {
      throw new UnreadableFile(file, whyUnreadable(error), "Correct the path, or the file's permissions.");
    }
  };
  const chain = await readChain(await read("cert"), await read("key"));
  if (chain.names.length > 0) return chain;
  throw new ChainFault("cert", "names no host", "Issue it with a subjectAltName.");
}

/** Completes a sentence that starts with the certificate's file, if it is not valid now. */
export function whyOutOfDate({ notBefore, notAfter }: Chain, now: number): string | undefined {
  if (now >= notAfter) return `expired on ${dayOf(notAfter)}`;
  return now < notBefore ? `is not valid before ${dayOf(notBefore)}` : undefined;
}
