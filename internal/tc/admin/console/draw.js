// Builds the page's pieces. Text only ever becomes text nodes, so nothing that a client sent is markup.

const builder = namespace => (tag, attributes, ...children) => {
  const node = document.createElementNS(namespace, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter(child => child !== false).map(child => child instanceof Node ? child : visible(child)));
  return node;
};
export const html = builder("http://www.w3.org/1999/xhtml");
export const svg = builder("http://www.w3.org/2000/svg");

// Control characters could hide or reorder the text around them.
const visible = text => String(text).replace(/[\p{Cc}\p{Bidi_Control}]/gu, c => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"));

// show changes only what differs, so that a refresh leaves the focus and selected text alone.
export function show(parent, ...children) {
  patch(parent, html("div", {}, children));
}

function patch(parent, model) {
  const wanted = [...model.childNodes];
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) patch(old, node);
    else old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const round = n => Number(n.toPrecision(3));

export const count = n => n.toLocaleString("en");

export const rate = n => count(round(n)) + "/s";

export function duration(seconds) {
  if (seconds < 1) return round(Math.max(seconds, 0) * 1000) + " ms";
  if (seconds < 120) return round(seconds) + " s";
  if (seconds < 7200) return Math.floor(seconds / 60) + " min";
  return Math.floor(seconds / 3600) + " h";
}

export const between = (from, to) => (Date.parse(to) - Date.parse(from)) / 1000;

export const head = (title, ...rest) => html("div", { class: "head" }, html("h2", {}, title), rest);

export const note = text => html("p", { class: "empty" }, text);

export const badge = state => html("span", { class: "badge " + state }, state.replace("-", " "));

export const facts = pairs => Object.entries(pairs).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));

// table takes columns as [title, cell(item), class].
export function table(columns, items, rowClass = () => "") {
  return html("table", {},
    html("thead", {}, html("tr", {}, columns.map(([title, , kind = ""]) => html("th", { class: kind }, title)))),
    html("tbody", {}, items.map(item => html("tr", { class: rowClass(item) },
      columns.map(([, cell, kind = ""]) => html("td", { class: kind }, cell(item)))))));
}

// chart draws series, each { name, field, tone }, over up to five minutes. With gaps, zero means no value.
export function chart({ title, series, format, gaps = false, samples, now, width }) {
  const [left, right, top, bottom] = [66, width - 16, 8, 108];
  const minutes = Math.min(Math.max(Math.ceil(between(samples[0]?.time ?? now, now) / 60), 1), 5);
  const shown = samples.filter(sample => between(sample.time, now) <= minutes * 60);
  const peak = Math.max(0, ...shown.flatMap(sample => series.map(({ field }) => sample[field]))) || 1;
  const unit = 10 ** Math.floor(Math.log10(peak));
  const ceiling = unit * [1, 2, 3, 4, 6, 8, 10].find(step => step * unit >= peak * 0.999);
  const x = sample => round(right - (right - left) * between(sample.time, now) / (minutes * 60));
  const y = value => round(bottom - (bottom - top) * value / ceiling);

  const curves = series.map(({ field, tone }) => {
    const runs = [[]];
    for (const sample of shown) {
      if (gaps && !sample[field]) runs.push([]);
      else runs.at(-1).push([x(sample), y(sample[field])]);
    }
    return runs.filter(run => run.length).map(run => [
      svg("path", { class: "area " + tone, d: `M${run[0][0]},${bottom}L${run.join(" ")}V${bottom}z` }),
      svg("path", { class: "series " + tone, d: `M${run[0]}L${run.join(" ")}` }),
    ]);
  });
  const keys = series.map(({ name, field, tone }, i) => {
    const latest = shown.at(-1)?.[field] ?? 0;
    return html("span", { class: `key ${tone}${i ? "" : " end"}` }, name, " ", html("b", {}, gaps && !latest ? "–" : format(latest)));
  });
  return [head(title, keys), svg("svg", { class: "chart", role: "img", "aria-label": `${title} over the last ${minutes} min` },
    [0, ceiling / 2, ceiling].map(value => [
      svg("line", { class: "rule", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]),
    svg("text", { x: left, y: bottom + 16 }, minutes + " min ago"),
    svg("text", { x: right, y: bottom + 16, "text-anchor": "end" }, "now"),
    curves)];
}

// lane draws a branch's life. Phase one takes milliseconds and a stuck rollback may take hours,
// so the time before the decision and the time after it have a scale each.
export function lane(transaction, branch, now) {
  const { began, decided } = transaction;
  const split = decided ? 60 : 100;
  const part = (from, at, to) => Math.min(Math.max(between(from, at) / (between(from, to) || 1), 0), 1);
  const start = Math.min(split * part(began, branch.registered, decided ?? now), split - 1.5);
  const bar = (tone, from, width) => svg("rect", { class: tone, x: round(from) + "%", width: round(width) + "%", y: 17, height: 9, rx: 3 });
  const end = branch.finished ?? now;
  return svg("svg", { class: "lane" },
    svg("line", { class: "rule", x1: 0, x2: "100%", y1: 21.5, y2: 21.5 }),
    bar("open", start, split - start),
    svg("text", { x: round(start) + "%", y: 11, "text-anchor": start > split / 2 ? "end" : "start" }, "joined at " + duration(between(began, branch.registered))),
    decided ? [
      bar(branch.state, split, Math.max((100 - split) * part(decided, end, now), 1.5)),
      svg("line", { class: "decision", x1: split + "%", x2: split + "%", y1: -8, y2: 38 }),
      svg("text", { x: split + "%", dx: 6, y: 11 }, (branch.finished ? "ended after " : "unfinished for ") + duration(between(decided, end))),
    ] : []);
}
