import { loadLibrary, make } from "./dom.ts";

export function isMarkdown(name: string): boolean {
  return /\.(?:md|markdown)$/i.test(name);
}

/** The URL's fragment is the preview's, so a link within the text must leave it alone. */
function scrollToTarget(this: HTMLAnchorElement, event: Event): void {
  event.preventDefault();
  this.closest("article")
    ?.querySelector(`#${CSS.escape(this.hash.slice(1) || "top")}`)
    ?.scrollIntoView();
}

/** `url` is the file's own, where its relative links start. */
export async function renderMarkdown(text: string, url: string): Promise<HTMLElement> {
  const { markdownToHtml } = await loadLibrary<typeof import("./markdown-library.ts")>("markdown");
  // Nothing in a template is fetched.
  const { content } = make("template", { innerHTML: markdownToHtml(text) });
  const resolve = (written: string | null): URL | null => URL.parse(written ?? "", new URL(url, location.href));
  for (const image of content.querySelectorAll("img")) {
    const source = resolve(image.getAttribute("src"));
    // A query could ask for a search or a ZIP.
    if (source?.origin === location.origin) image.src = source.origin + source.pathname;
    else
      image.replaceWith(
        image.closest("a") ? image.alt : make("a", { href: source?.href ?? "" }, image.alt || "Picture"),
      );
  }
  for (const link of content.querySelectorAll("a")) {
    const written = link.getAttribute("href") ?? "";
    if (written === "") link.removeAttribute("href");
    else if (written.startsWith("#")) link.addEventListener("click", scrollToTarget);
    else Object.assign(link, { href: resolve(written)?.href ?? "", rel: "noreferrer" });
  }
  return make("article", { className: "markdown" }, content);
}
