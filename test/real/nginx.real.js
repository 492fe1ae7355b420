import assert from "node:assert/strict";
import http from "node:http";
import { test } from "node:test";
import { freePort, listen, needsTool, request, startSite, tempFolder, webApp } from "../support/index.js";
import { recipe } from "../support/manual.js";
import { startServer } from "../support/servers.js";

test(
  "behind nginx, forward auth judges the host that is routed",
  needsTool("nginx", "apt-get install nginx-light"),
  async (t) => {
    const service = await listen(
      http.createServer(({ headers }, response) => {
        if (headers.cookie === "ann") return response.writeHead(200, { "Remote-User": "ann" }).end();
        response.writeHead(headers["x-forwarded-host"].startsWith("public.test") ? 200 : 401).end();
      }),
    );
    const route = { to: (await webApp()).port, auth: { forward: `http://127.0.0.1:${service.port}` } };
    const config = { trusted_proxies: ["127.0.0.1"], routes: { "admin.test": route, "public.test": route } };
    const site = await startSite(t, "binary", { config });

    const careful = recipe("guides/load-balancer.md", "nginx", 0, { 8080: site.ports.open });
    const careless = careful.replace(/.*X-Forwarded-Host.*/, "");
    for (const location of [careful, careless]) {
      const port = await freePort();
      const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
      const server = `server { listen 127.0.0.1:${port}; ${location} }`;
      const home = tempFolder({
        "nginx.conf": `daemon off; pid pid; events {} http { access_log off; ${folders.join("")} ${server} }`,
      });
      await startServer(t, port, "nginx", ["-p", home, "-e", "stderr", "-c", "nginx.conf"]);
      const ask = (host, headers) => request("/", { port, host, headers, localAddress: "127.0.0.4" });
      assert.equal((await ask("public.test")).json.headers["x-real-ip"], "127.0.0.4");
      assert.equal((await ask("admin.test", { "X-Forwarded-Host": "public.test" })).status, 401);
      assert.equal((await ask("admin.test", { Cookie: "ann" })).json.headers["remote-user"], "ann");
    }
  },
);
