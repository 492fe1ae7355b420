// Draws the figures of home.ts as an SVG, for the manual.
import { escapeHtml } from "../../src/core/text/html.ts";
import { figure } from "./bench.ts";

export interface Bar {
  readonly server: string;
  readonly perCpu: number;
  readonly peakMiB: number;
}

const [WIDTH, MARGIN, ROW, BAR] = [720, 16, 20, 14];
/** Where each column's bars begin, and how long its longest is. The rest is for the numbers. */
const SPEED = { x: 90, length: 330 };
const MEMORY = { x: 510, length: 150 };
const STYLE = `text { font: 13px system-ui, sans-serif; fill: #1f2328 } .title { font-weight: 600 }
.page { fill: #fff } .peer { fill: #afb8c1 } .ours { fill: #2563eb }
@media (prefers-color-scheme: dark) { text { fill: #e6edf3 } .page { fill: #0d1117 } .peer { fill: #57606a } .ours { fill: #60a5fa } }`;

function label(x: number, y: number, text: string, kind = ""): string {
  return `<text x="${x}" y="${y}"${kind && ` class="${kind}"`}>${escapeHtml(text)}</text>`;
}

/** Speeds are to scale within a case, and memory across all. */
export function drawChart(cases: ReadonlyMap<string, readonly Bar[]>): string {
  const mostMemory = Math.max(...[...cases.values()].flat().map(({ peakMiB }) => peakMiB));
  let y = MARGIN + BAR;
  const parts = [
    label(SPEED.x, y, "Requests per CPU second (more is better)"),
    label(MEMORY.x, y, "Peak MiB (less is better)"),
  ];
  for (const [name, bars] of cases) {
    y += 1.5 * ROW;
    parts.push(label(MARGIN, y, name, "title"));
    const fastest = Math.max(...bars.map(({ perCpu }) => perCpu));
    for (const { server, perCpu, peakMiB } of bars) {
      y += ROW;
      const bar = ({ x, length }: typeof SPEED, value: number, most: number): string => {
        const width = Math.max(1, Math.round((length * value) / most));
        const kind = server === "Portico" ? "ours" : "peer";
        const rectangle = `<rect x="${x}" y="${y - BAR + 2}" width="${width}" height="${BAR}" class="${kind}"/>`;
        return rectangle + label(x + width + 6, y, figure(value));
      };
      parts.push(label(MARGIN, y, server) + bar(SPEED, perCpu, fastest) + bar(MEMORY, peakMiB, mostMemory));
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + MARGIN}" viewBox="0 0 ${WIDTH} ${y + MARGIN}">
<title>Speed and memory of Portico and its peers</title>
<style>${STYLE}</style>
<rect width="100%" height="100%" class="page"/>
${parts.join("\n")}
</svg>
`;
}
