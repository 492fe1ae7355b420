import { element, follow } from "../link.ts";

const times = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });
const link = element("#link");
const shown = new Map<string, string>();

function localise(within: ParentNode): void {
  for (const time of within.querySelectorAll("time")) time.textContent = times.format(new Date(time.dateTime));
}

function say(text: string): void {
  if (link.textContent !== text) link.textContent = text;
  document.body.classList.toggle("lost", text !== "Live");
}

function show(id: string, html: string): void {
  const section = document.getElementById(id);
  const selection = getSelection();
  // Don't replace a section while text in it is selected.
  if (
    section === null ||
    shown.get(id) === html ||
    (selection?.isCollapsed === false && selection.containsNode(section, true))
  )
    return;
  const scrolled = section.querySelector(".card")?.scrollLeft ?? 0;
  const focused = section.contains(document.activeElement);
  shown.set(id, html);
  section.innerHTML = html;
  localise(section);
  section.querySelector(".card")?.scrollTo(scrolled, 0);
  if (focused) section.querySelector<HTMLElement>(".card")?.focus({ preventScroll: true });
}

localise(document);
void follow<Record<string, string>>(
  "?format=events",
  (lines) => {
    say("Live");
    for (const [id, html] of Object.entries(lines.at(-1) ?? {})) show(id, html);
  },
  { onLost: () => say("Portico is not answering; trying again") },
);
