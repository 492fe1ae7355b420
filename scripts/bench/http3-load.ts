// Load over HTTP/3: URL FILE AT_ONCE SECONDS. Compares each body with the file, and prints the number of answers.
import fs from "node:fs";

const [url = "", file = "", atOnce = "", seconds = ""] = process.argv.slice(2);
const wanted = fs.readFileSync(file);
const end = performance.now() + Number(seconds) * 1000;
const headers = { "Accept-Encoding": "identity" };
const options = { protocol: "http3", headers, tls: { rejectUnauthorized: false, serverName: "localhost" } } as const;
let answers = 0;

async function keepAsking(): Promise<void> {
  for (; performance.now() < end; answers++) {
    const response = await fetch(url, options);
    if (response.status !== 200 || !wanted.equals(new Uint8Array(await response.arrayBuffer())))
      throw new Error(`${url} gave a wrong answer`);
  }
}

await Promise.all(Array.from({ length: Number(atOnce) }, keepAsking));
console.log(answers);
process.exit(0);
