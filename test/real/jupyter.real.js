import { test } from "node:test";
import { freePort, needsBrowser, openBrowser, tempFolder } from "../support/index.js";
import { recipe, startGuide } from "../support/manual.js";
import { needsConda, startServer } from "../support/servers.js";

const OFFLINE = [
  "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
  "--LabApp.news_url=None",
  "--LabApp.extension_manager=readonly",
];
const cell = {
  cell_type: "code",
  id: "a",
  source: "print('answer', 6 * 7)",
  metadata: {},
  outputs: [],
  execution_count: null,
};
const kernelspec = { name: "python3", display_name: "Python 3" };
const notebook = JSON.stringify({ nbformat: 4, nbformat_minor: 5, metadata: { kernelspec }, cells: [cell] });

test("JupyterLab runs a cell", { ...needsConda("jupyter-lab", "jupyterlab"), ...needsBrowser() }, async (t) => {
  const [port, home] = [await freePort(), tempFolder({ "sum.ipynb": notebook })];
  const replace = { ".lan": ".test", 8888: port };
  const site = await startGuide(t, "binary", "guides/apps.md", { block: "notebook.lan", replace });
  const [program, ...args] = recipe("guides/apps.md", "sh", "jupyter-lab", replace).trim().split(" ");
  const own = ["--allow-root", "--IdentityProvider.token=open", `--ServerApp.root_dir=${home}`];
  await startServer(t, port, program, [...args, ...own, ...OFFLINE], { HOME: home });

  const page = await openBrowser(t, { trust: [site.rootPath] });
  page.setDefaultTimeout(60_000);
  await page.goto(`https://notebook.test:${site.ports.secure}/lab/tree/sum.ipynb?token=open`);
  await page.getByText("| Idle").waitFor();
  await page.locator(".jp-Notebook .cm-content").click();
  await page.keyboard.press("Shift+Enter");
  await page.getByText("answer 42").waitFor();
});
