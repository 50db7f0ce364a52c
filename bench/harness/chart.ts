import type { Panel } from './report.js';

const WIDTH = 760;
const MARGIN = 24;
const BARS_LEFT = 320;
const BARS_WIDTH = 350;
const HEADING_HEIGHT = 56;
const ROW_HEIGHT = 24;
const BAR_HEIGHT = 16;

// The chart has a background of its own, since a page's theme need not be the system's.
const STYLE = `
    text { font: 13px -apple-system, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
    .card { fill: #ffffff; stroke: #d0d7de }
    .title { font-size: 16px; font-weight: bold }
    .caption { font-size: 12px; fill: #59636e }
    .peer rect { fill: #9aa4af }
    .ours rect { fill: #1f6feb }
    .ours text { font-weight: bold }
    @media (prefers-color-scheme: dark) {
      text { fill: #e6edf3 }
      .card { fill: #0d1117; stroke: #3d444d }
      .caption { fill: #9198a1 }
      .peer rect { fill: #656c76 }
      .ours rect { fill: #4493f8 }
    }`;

/** One bar chart below the other, each on a linear scale from zero, shortest bar first. */
export function drawChart(panels: readonly Panel[], footer: string): string {
  const shapes: string[] = [];
  let top = MARGIN;
  for (const panel of panels) {
    shapes.push(...drawPanel(panel, top));
    top += HEADING_HEIGHT + panel.bars.length * ROW_HEIGHT + MARGIN;
  }
  const height = top + MARGIN;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">
  <title>${escaped(panels.map((panel) => panel.title).join('; '))}</title>
  <style>${STYLE}
  </style>
  <rect class="card" x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="8"/>
  ${shapes.join('\n  ')}
  ${text(footer, MARGIN, top + 4, 'class="caption"')}
</svg>
`;
}

function drawPanel({ title, caption, bars }: Panel, top: number): string[] {
  const longest = Math.max(...bars.map((bar) => bar.value));
  const rows = bars
    .toSorted((a, b) => a.value - b.value)
    .map((bar, index) => {
      const y = top + HEADING_HEIGHT + index * ROW_HEIGHT;
      const width = Math.max(1, Math.round((bar.value / longest) * BARS_WIDTH));
      const shapes = [
        text(bar.label, BARS_LEFT - 10, y + 13, 'text-anchor="end"'),
        `<rect x="${BARS_LEFT}" y="${y}" width="${width}" height="${BAR_HEIGHT}" rx="2"/>`,
        text(bar.text, BARS_LEFT + width + 8, y + 13, 'text-anchor="start"'),
      ];
      return `<g class="${bar.ours ? 'ours' : 'peer'}">${shapes.join('')}</g>`;
    });
  return [
    text(title, MARGIN, top + 16, 'class="title"'),
    text(caption, MARGIN, top + 36, 'class="caption"'),
    ...rows,
  ];
}

function text(content: string, x: number, y: number, attributes: string): string {
  return `<text x="${x}" y="${y}" ${attributes}>${escaped(content)}</text>`;
}

function escaped(content: string): string {
  return content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
}
