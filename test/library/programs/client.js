/** Uses a link as `fetch` would be used, in any runtime or a page, and tells what it saw. */
export async function exercise(connect, url) {
  const link = await connect(url);
  const text = async (...args) => (await link.fetch(...args)).text();
  const failure = (promise) =>
    promise.then(
      () => "resolved",
      (error) => error.name,
    );
  const bytes = Uint8Array.from({ length: 1_500_000 }, (_, index) => index % 251);
  const echoed = new Uint8Array(await (await link.fetch("/", { method: "PUT", body: bytes })).arrayBuffer());
  const form = new FormData();
  form.set("name", "value");
  const [type, ...parts] = (await text("/", { method: "POST", body: form })).split("\n");
  const moved = (await link.fetch("/folder")).clone();

  const upload = new TransformStream();
  void upload.writable.getWriter().write(Uint8Array.of(7));
  const stop = new AbortController();
  const endless = new Request(url.replace(/^ws/, "http").replace("_portico/socket", ""), {
    method: "PUT",
    body: upload.readable,
    duplex: "half",
  });
  const reader = (await link.fetch(endless, { signal: stop.signal })).body.getReader();
  const streamed = [...(await reader.read()).value];
  stop.abort();

  const seen = {
    many: [...new Set(await Promise.all(Array.from({ length: 200 }, () => text("/hello.txt"))))],
    range: await text("/hello.txt", { headers: { Range: "bytes=7-" } }),
    head: (await link.fetch("/hello.txt", { method: "HEAD" })).body,
    echoed: echoed.length === bytes.length && echoed.every((byte, index) => byte === bytes[index]),
    form: parts[0].trim() === `--${type.split("boundary=")[1]}`,
    moved: [moved instanceof Response, moved.redirected, new URL(moved.url).pathname, await moved.text()],
    streamed,
    aborted: await failure(reader.read()),
    unlisted: await failure(link.fetch("http://unlisted.test/")),
  };
  link.close();
  return { ...seen, closed: await failure(link.fetch("/hello.txt")) };
}
