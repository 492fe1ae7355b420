import { HISTORY_SECONDS, type Second } from "./metrics.ts";

const STEP_SECONDS = 2;
const HEIGHT = 40;

interface Series {
  readonly title: string;
  readonly unit: string;
  readonly style: string;
  of(step: Second): number;
}

const SERIES: readonly Series[] = [
  { title: "Requests", unit: "/s", style: "requests", of: ({ requests }) => requests / STEP_SECONDS },
  { title: "Errors (5xx)", unit: "/s", style: "errors", of: ({ errors }) => errors / STEP_SECONDS },
  {
    title: "Mean latency",
    unit: " ms",
    style: "latency",
    of: ({ requests, ms }) => (requests === 0 ? 0 : ms / requests),
  },
];

export function shortNumber(value: number): string {
  return value >= 100
    ? String(Math.round(value)).replace(/\B(?=(?:\d{3})+$)/g, ",")
    : String(Number(value.toPrecision(2)));
}

function plot({ title, unit, style, of }: Series, steps: readonly Second[]): string {
  const values = steps.map(of);
  const peak = Math.max(...values);
  const bars = values.map((value, at) =>
    value === 0 ? "" : `M${at} ${HEIGHT}v${-Math.max(0.8, (value / peak) * (HEIGHT - 2)).toFixed(1)}h.8V${HEIGHT}z`,
  );
  const summary = `peak ${shortNumber(peak)}${unit}`;
  // The last step is still filling, so the figure is the one before it.
  return `<figure class="${style}"><figcaption><span>${title}</span><b>${shortNumber(values.at(-2) ?? 0)}${unit}</b></figcaption>
<svg viewBox="0 0 ${values.length} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title}, ${summary}"><path d="${bars.join("")}"/></svg>
<p><span>${HISTORY_SECONDS / 60} min ago</span><span>${summary}</span></p></figure>`;
}

/** Requests, errors and latency over the last minutes, as inline SVG. */
export function plots(history: ReadonlyMap<number, Second>, now: number): string {
  const count = HISTORY_SECONDS / STEP_SECONDS;
  const first = (Math.floor(now / 1000 / STEP_SECONDS) - count + 1) * STEP_SECONDS;
  const steps = Array.from({ length: count }, (): Second => ({ requests: 0, errors: 0, ms: 0 }));
  for (const [second, { requests, errors, ms }] of history) {
    const step = steps[Math.floor((second - first) / STEP_SECONDS)];
    if (step !== undefined)
      Object.assign(step, { requests: step.requests + requests, errors: step.errors + errors, ms: step.ms + ms });
  }
  return SERIES.map((series) => plot(series, steps)).join("");
}
