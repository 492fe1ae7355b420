import { once } from "node:events";
import net from "node:net";
import { needsTool, startTool } from "./tools.js";
import { until } from "./waiting.js";

export const needsConda = (program, name = program) =>
  needsTool(program, `micromamba create -p DIR -c conda-forge ${name}, and add DIR/bin to PATH`);

function accepts(port) {
  const socket = net.connect(port, "127.0.0.1");
  return once(socket, "connect")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** Starts an outside server that ends with the test `t`, and waits until it listens on `port`. */
export async function startServer(t, port, name, args, env = {}) {
  const tool = startTool(name, args, { PATH: process.env.PATH, ...env });
  t.after(async () => {
    if (tool.child.exitCode !== null) return;
    tool.child.ref();
    tool.child.kill();
    await once(tool.child, "exit");
  });
  await until(
    () => `${name} to listen:\n${tool.output.slice(-2000)}`,
    () => accepts(port),
    60_000,
  );
  return tool;
}
