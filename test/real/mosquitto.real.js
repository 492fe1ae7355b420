import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { WebSocket } from "ws";
import { cli, freePort, needsTool, startSite, tempFolder } from "../support/index.js";
import { startServer } from "../support/servers.js";

// MQTT 3.1.1 sections 3.1 and 3.2.
const [CONNECT, ACCEPTED] = ["100d00044d5154540402003c000161", "20020000"];

test(
  "Mosquitto's WebSocket port works, and passes --probe",
  needsTool("mosquitto", "apt-get install mosquitto"),
  async (t) => {
    const [port, plain] = [await freePort(), await freePort()];
    const settings = `allow_anonymous true\nlistener ${plain} 127.0.0.1\nlistener ${port} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets\n`;
    await startServer(t, port, "mosquitto", ["-c", `${tempFolder({ conf: settings })}/conf`]);
    const site = await startSite(t, "binary", { config: { routes: { "mqtt.test": port } } });
    const socket = new WebSocket(`ws://127.0.0.1:${site.ports.open}`, "mqtt", { headers: { Host: "mqtt.test" } });
    t.after(() => socket.terminate());
    await once(socket, "open");
    socket.send(Buffer.from(CONNECT, "hex"));
    assert.equal((await once(socket, "message"))[0].toString("hex"), ACCEPTED);
    const { status, stdout } = await cli("binary", ["check", "--probe"], { cwd: site.folder });
    assert.equal(status, 0, stdout);
  },
);
