import { badge, between, chart, count, duration, facts, head, html, lane, note, rate, show, table } from "./draw.js";

const refreshMillis = 1000;
const patienceMillis = 30000;
const historySeconds = 300;
const maxBranches = 200;
const actionNames = { retry: "Retry", keep: "Keep the current data", force: "Force the before image" };

const $ = id => document.getElementById(id);
const selected = () => new URLSearchParams(location.hash.slice(1)).get("xid") ?? "";
const pathOf = xid => "transactions/" + encodeURIComponent(xid);

let detail; // the transaction on show
let pending; // the resolution that awaits confirmation
let outcome; // of the last resolution
let samples = []; // of the charts, from each leader that this page has seen
let timer;
let latest = 0; // numbers the refreshes, so that a slow one cannot overwrite a later one

async function api(path, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch("api/v1/" + path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { "Content-Type": "application/json", ...token && { Authorization: "Bearer " + token } },
    signal: AbortSignal.timeout(patienceMillis),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status, cluster: answer.cluster });
  return answer;
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  const xid = selected();
  const unknown = error => {
    if (error.status !== 400 && error.status !== 404) throw error;
    return { xid, missing: error.message };
  };
  try {
    const [list, locks, transaction] = await Promise.all([api("transactions"), api("locks"), xid && api(pathOf(xid)).catch(unknown)]);
    const status = await api("status"); // last, so that its clock is later than every other time
    if (turn !== latest) return;
    detail = transaction;
    setLink("live", "Live");
    render(status, list, locks);
  } catch (error) {
    if (turn !== latest) return;
    if (error.status === 401) return askForToken();
    setLink("lost", error.cluster ? "No leader answers; trying again" : `No answer from the coordinator; trying again (${error.message})`);
    if (error.cluster) {
      openMain();
      renderNodes(error.cluster, error.message);
    }
    $("nodes").classList.toggle("current", Boolean(error.cluster));
  }
  if (!document.hidden) timer = setTimeout(refresh, refreshMillis);
}

function setLink(state, text) {
  $("link").className = state;
  show($("link"), text);
  $("main").classList.toggle("stale", state === "lost");
}

function askForToken() {
  show($("login-error"), sessionStorage.getItem("token") ? "That token is wrong." : "");
  sessionStorage.removeItem("token");
  setLink("", "Locked");
  $("main").hidden = true;
  $("login").hidden = false;
  $("token").focus();
}

function openMain() {
  $("login").hidden = true;
  $("main").hidden = false;
}

const link = xid => html("a", { class: "id", href: "#" + new URLSearchParams({ xid }) }, xid);
const code = text => html("code", {}, text);
const extent = (shown, total) => html("span", { class: "soft" }, shown < total ? `the first ${count(shown)} of ${count(total)}` : "");

// A node has samples only of the time in which it led, so those of the earlier leaders are kept.
function withSamples(fresh, now) {
  const byTime = new Map([...samples, ...fresh].map(sample => [sample.time, sample]));
  return [...byTime.values()].filter(sample => between(sample.time, now) <= historySeconds).sort((a, b) => between(b.time, a.time));
}

// renderNodes draws all that is known while no leader answers. A single coordinator has no cluster.
function renderNodes(cluster, problem) {
  $("nodes").hidden = !cluster;
  if (!cluster) return;
  const unknown = () => html("span", { class: "soft" }, "unknown");
  show($("nodes"), head("Nodes", html("span", { class: "soft" }, `term ${cluster.term}`)),
    Boolean(problem) && html("p", { class: "empty error", role: "alert" }, problem),
    table([
      ["Node", n => [code(n.addr), n.addr === cluster.asked && html("span", { class: "soft" }, " this console")]],
      ["Role", n => badge(n.role)],
      ["Link", n => n.reachable === undefined ? unknown() : badge(n.reachable ? "reachable" : "unreachable")],
      ["Entries behind", n => n.lag === undefined ? unknown() : count(n.lag), "number"],
    ], cluster.nodes, n => n.addr === cluster.asked ? "selected" : ""));
}

function render(status, { transactions }, { locks, waiters }) {
  const { now } = status;
  openMain();
  renderNodes(status.cluster);
  samples = withSamples(status.history, now);
  document.title = status.stuck ? `(${status.stuck} stuck) seata-tc` : "seata-tc";

  const tile = (name, n, tone = "") => html("div", { class: "tile " + tone }, name, html("b", {}, count(n)));
  show($("tiles"), tile("Stuck", status.stuck, status.stuck ? "stuck" : ""), tile("Unfinished", status.transactions),
    tile("Locks", status.locks), tile("Waiting for a lock", status.waiters), tile("Connections", status.connections));

  const plot = (id, options) => show($(id), chart({ ...options, samples, now, width: $(id).clientWidth }));
  plot("throughput", { title: "Throughput", format: rate, series: [
    { name: "committed", field: "committed_per_second", tone: "committed" },
    { name: "rolled back", field: "rolled_back_per_second", tone: "rollbacks" },
  ] });
  plot("latency", { title: "Latency", format: duration, gaps: true, series: [
    { name: "median", field: "p50_seconds", tone: "p50" },
    { name: "99th percentile", field: "p99_seconds", tone: "p99" },
  ] });

  $("detail").hidden = !detail;
  show($("detail"), detail ? describe(detail, now) : []);

  show($("transactions"), head("Transactions", extent(transactions.length, status.transactions)), transactions.length ? table([
    ["Xid", t => link(t.xid)],
    ["Name", t => t.name],
    ["Application", t => t.application],
    ["State", t => badge(t.state)],
    ["Age", t => duration(between(t.began, now)), "number"],
    ["Branches", t => count(t.branch_count), "number"],
    ["Locks", t => count(t.lock_count), "number"],
  ], transactions, t => t.xid === detail?.xid ? "selected" : "") : note("No transaction is unfinished."));

  show($("waiters"), head("Waiters", extent(waiters.length, status.waiters)), waiters.length ? table([
    ["Waiter", w => w.xid ? link(w.xid) : `a local transaction of ${w.application}`],
    ["Waits for", w => w.waits_for.map(link)],
    ["Resource", w => w.resource],
    ["Row", w => code(`${w.table}:${w.key}`)],
    ["Waited", w => duration(between(w.since, now)), "number"],
  ], waiters) : note("Nobody is waiting for a lock."));

  show($("locks"), head("Locks", extent(locks.length, status.locks)), locks.length ? table([
    ["Holder", l => link(l.xid)],
    ["Resource", l => l.resource],
    ["Row", l => [code(`${l.table}:${l.key}`), l.reserved && html("span", { class: "soft" }, " reserved")]],
  ], locks, l => l.xid === detail?.xid ? "selected" : "") : note("No row is locked."));
}

function describe(t, now) {
  const title = head(t.name || "Transaction", !t.missing && badge(t.state), html("span", { class: "id soft" }, t.xid), html("a", { class: "end", href: "#" }, "Close"));
  const result = outcome?.xid === t.xid && html("p", { class: "empty", id: "outcome", role: "status" }, outcome.text);
  if (!t.began) return [title, result, note(t.missing ?? "It has ended, and only its outcome is kept.")];
  const failing = t.branches.filter(b => b.actions).slice(0, maxBranches);
  const branches = t.branches.slice(-maxBranches);
  return [
    title,
    html("dl", { class: "facts" }, facts({
      Application: t.application,
      Began: new Date(t.began).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "long" }),
      Timeout: duration(t.timeout_seconds),
      Decision: t.decision ? `${t.decision} after ${duration(between(t.began, t.decided))}` : "none yet",
      Locks: count(t.lock_count),
    })),
    result,
    failing.map(b => html("div", { class: "trouble " + b.state },
      html("b", {}, `Branch ${b.id} is ${b.state}`),
      html("p", {}, b.reason),
      Boolean(b.actions.force) && html("p", { class: "soft" }, "Compare its rows before, after and now: ", code(`seata-tc undo ${t.xid} DSN`)),
      html("div", { class: "actions" }, Object.keys(actionNames).filter(action => b.actions[action]).map(action =>
        html("button", { "data-action": action, "data-branch": b.id }, actionNames[action]))))),
    branches.length < t.branches.length && note(`The newest ${maxBranches} of ${count(t.branches.length)} branches.`),
    branches.length ? html("div", { class: "timeline" }, table([
      ["Branch", b => [html("div", {}, b.resource), html("div", { class: "id soft" }, `${b.type} ${b.id}`)]],
      ["State", b => badge(b.state)],
      ["Locks", b => count(b.lock_count), "number"],
      [t.decided ? "From begin to the decision, and since" : "From begin until now", b => lane(t, b, now)],
    ], branches)) : note("It has no branches."),
  ];
}

$("detail").addEventListener("click", ({ target }) => {
  const { action, branch: id } = target.dataset;
  const branch = detail.branches?.find(b => b.id === id);
  if (!branch) return;
  pending = { xid: detail.xid, action, branch: id };
  show($("confirm-title"), actionNames[action] + "?");
  show($("confirm-effect"), branch.actions[action]);
  show($("confirm-target"), facts({ Transaction: code(detail.xid), Branch: code(id), Resource: branch.resource }));
  show($("confirm-error"));
  show($("proceed"), actionNames[action]);
  $("proceed").className = action === "retry" ? "primary" : "danger";
  $("note").value = "";
  $("confirm").showModal();
});

$("cancel").addEventListener("click", () => $("confirm").close());

$("resolution").addEventListener("submit", async event => {
  event.preventDefault();
  const { xid, action, branch } = pending;
  $("proceed").disabled = $("cancel").disabled = true;
  try {
    const after = await api(pathOf(xid) + "/resolve", { action, branch, operator: $("operator").value, note: $("note").value });
    const remains = after.branches.find(b => b.id === branch && !b.finished);
    outcome = { xid, text: `${actionNames[action]}: branch ${branch} ${remains ? "is still " + remains.state.replace("-", " ") : "is resolved"}.` };
    $("confirm").close();
  } catch (error) {
    show($("confirm-error"), error.message);
  }
  $("proceed").disabled = $("cancel").disabled = false;
  refresh();
});

$("login").addEventListener("submit", event => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value);
  $("token").value = "";
  refresh();
});

addEventListener("hashchange", () => refresh().then(() => $("detail").scrollIntoView({ block: "nearest" })));
document.addEventListener("visibilitychange", refresh);
refresh();
