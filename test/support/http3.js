import fs from "node:fs";
import { needsTool, runTool, tempFolder } from "./index.js";

export const needsHttp3Client = needsTool("gtlsclient", "apt-get install ngtcp2-client");

/**
 * Asks with ngtcp2's client, which names `localhost` in its handshake whatever the URLs. With the flag `-q` there is no
 * `log`, and so no `status`. `body` is that of the file whose name sorts first.
 */
export async function fetchHttp3(site, urls, flags = [], port = site.ports.secure) {
  const folder = tempFolder();
  const exit = flags.includes("--exit-on-first-stream-close") ? [] : ["--exit-on-all-streams-close"];
  const options = ["--no-quic-dump", "--no-http-dump", ...exit, "--timeout=20s", `--download=${folder}`, ...flags];
  const { stderr: log } = await runTool("gtlsclient", [...options, "127.0.0.1", port, ...[urls].flat()]);
  const [name] = fs.readdirSync(folder).sort();
  const body = name && fs.readFileSync(`${folder}/${name}`);
  fs.rmSync(folder, { recursive: true });
  return { status: Number(/\[:status: (\d+)\]/.exec(log)?.[1]), body, log };
}
