// Served as /_portico/markdown.js, which a page loads only when it has Markdown to show.
import { micromark } from "micromark";
import { gfm, gfmHtml } from "micromark-extension-gfm";

/** HTML in the text comes out as text, and links with a scheme that could run come out empty. */
export function markdownToHtml(text: string): string {
  return micromark(text, { extensions: [gfm()], htmlExtensions: [gfmHtml()] });
}
