// The page for the person at the bench. Text from the service only ever goes into text nodes.

const $ = (id) => document.getElementById(id);
const FIGURES = [
  ["interleave_spur_dbc", "Interleave spur", "dBc", 1],
  ["sfdr_dbc", "SFDR", "dBc", 1],
  ["sinad_db", "SINAD", "dB", 1],
  ["snr_db", "SNR", "dB", 1],
  ["thd_db", "THD", "dB", 1],
  ["enob", "ENOB", "bits", 2],
];
const LIMITS = [...FIGURES, ["stored_spur_dbc", "Spur with the stored calibration"]];
const BENCH_POLL_MS = 2000;

const state = { benches: [], files: [], following: null, uploading: false, history: [], cursor: null, view: 0 };

class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

async function call(path, { json, ...options } = {}) {
  const headers = json ? { "Content-Type": "application/json" } : {};
  if (sessionStorage.token) headers.Authorization = `Bearer ${sessionStorage.token}`;
  const request = json ? { method: "POST", body: JSON.stringify(json) } : options;
  const response = await fetch(path, { ...request, headers }).catch(() => {
    throw new Refusal(0, "The service does not answer. Check that tiadc serve is running.");
  });
  if (response.ok) return response;
  if (response.status === 401) $("sign-in").hidden = false;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

const fetchJson = async (path, options) => (await call(path, options)).json();

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const SEVERITIES = [["severe", "banner fail", "Probably wrong"], ["warning", "banner warn", "Warning"], ["note", "note", "Note"]];

/** Show the most serious first. Each is labelled in words too, for those who cannot tell the colours apart. */
function showDiagnostics(place, diagnostics) {
  place.replaceChildren(...SEVERITIES.flatMap(([severity, look, label]) => diagnostics
    .filter((each) => each.severity === severity)
    .map((each) => Object.assign(element("p", `${look} ${severity}`, element("b", "", `${label}: `), each.message), { title: each.code }))));
}

function fillTable(table, headings, rows) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  table.replaceChildren(...(rows.length ? [line("th", headings), ...rows.map((row) => line("td", row))] : []));
}

function showError(message) {
  $("error").textContent = message;
  $("error").hidden = !message;
  if (message) $("error").scrollIntoView({ block: "nearest" });
}

/** Wrap a handler so that its failure is shown. */
const reporting = (action) => async (event) => {
  try {
    await action(event);
  } catch (error) {
    if (error.status !== 401) showError(error.message);
  }
};

function on(target, type, action) {
  target.addEventListener(type, reporting((event) => {
    if (type === "submit" || type === "drop") event.preventDefault();
    showError("");
    return action(event);
  }));
}

function showWork(step, fraction) {
  $("working").hidden = !step;
  $("empty").hidden = Boolean(step) || !$("result").hidden;
  $("step").textContent = step ?? "";
  if (fraction === undefined) $("progress").removeAttribute("value");
  else $("progress").value = fraction;
}

/** Take the last result away, so that nobody reads its verdict as the next device's. */
function clearResult() {
  state.view += 1;
  $("result").hidden = true;
  history.replaceState(null, "", "/");
  showHistory();
}

function hertz(value, rate, unit = "Hz") {
  if (!rate) return `${Number(value.toPrecision(6))} fs`;
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([each]) => value >= each) ?? [1, ""];
  return `${Number((value / size).toPrecision(6))} ${prefix}${unit}`;
}

function withError(value, error) {
  if (!(error > 0)) return String(Number(value.toPrecision(6)));
  const places = Math.min(Math.max(1 - Math.floor(Math.log10(error)), 0), 12);
  return `${value.toFixed(places)} ± ${error.toFixed(places)}`;
}

const when = (stamp) => new Date(stamp).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
const serial = () => $("serial").value.trim() || null;
const chosenBench = () => state.benches.find((bench) => bench.name === $("bench").value);
const benchPath = () => `/v1/benches/${encodeURIComponent($("bench").value)}`;

// Benches and runs

async function loadBenches() {
  state.benches = (await fetchJson("/v1/benches")).items;
  const names = state.benches.map((bench) => bench.name);
  if (names.join("\n") !== [...$("bench").options].map((option) => option.value).join("\n")) {
    $("bench").replaceChildren(...names.map((name) => new Option(name, name)));
    $("bench").value = names.includes(sessionStorage.bench) ? sessionStorage.bench : (names[1] ?? names[0]);
  }
  showBenches();
}

function showBenches() {
  const bench = chosenBench();
  if (!bench) return;
  const { device } = bench.settings;
  const facts = [hertz(device.sample_rate, true, "S/s"), device.branches && `${device.branches} branches`];
  if (bench.max_level_dbm !== null) facts.push(`at most ${bench.max_level_dbm} dBm`);
  const status = bench.busy ? `Busy with a ${bench.holder.activity}` : "Free";
  $("bench-facts").textContent = `${status}. ${facts.filter(Boolean).join(", ")}.`;
  $("start").disabled = bench.busy || Boolean(state.following) || state.uploading;
  $("bench").disabled = Boolean(state.following);
  $("cancel").hidden = !state.following;
  $("off").hidden = !bench.alarm;
  const alarms = state.benches.map((each) => each.alarm).filter(Boolean);
  if (alarms.join("") !== $("alarms").textContent) {
    $("alarms").replaceChildren(...alarms.map((alarm) => element("p", "banner fail", alarm)));
  }
  // A run from another tab, from a script, or from before a reload.
  const other = bench.holder?.run_id;
  if (other && other !== state.followed && !state.following && !state.uploading) {
    // It is 404 if its settings were refused, which is for its sender to hear.
    follow(other).catch((error) => [401, 404].includes(error.status) || showError(error.message));
  }
}

/** Yield each state of a run. EventSource cannot send a token, so the stream is read here. */
async function* runStates(id) {
  const reader = (await call(`/v1/runs/${id}/events`)).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const lines = (pending + value).split("\n");
    pending = lines.pop();
    yield* lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6)));
  }
}

async function follow(id) {
  state.following = state.followed = id;
  showError("");
  clearResult();
  showBenches();
  let run;
  try {
    for await (run of runStates(id)) showWork(`${run.serial ?? run.bench}: ${run.step}`, run.progress);
  } finally {
    state.following = null;
    showWork(null);
  }
  if (!run || run.state === "running") {
    state.followed = null;
    throw new Error("The service went away during the run. Check that the generator's RF output is off.");
  }
  if (run.state !== "completed") showError([run.error, ...run.unsafe].join("\n"));
  await Promise.all([loadBenches(), loadHistory(), run.calibration_id && showResult(run.calibration_id)]);
}

// Files

async function calibrateFiles() {
  if (state.uploading || state.following) throw new Error("Wait for the work under way, then calibrate again.");
  const options = Object.fromEntries([...new FormData($("upload"))].filter(([, value]) => value.trim()));
  const form = new FormData();
  for (const file of state.files) form.append("file", file);
  for (const name of ["sample_rate", "channel", "dtype", "interleave"]) {
    if (name in options) form.append(name, options[name]);
  }
  if (serial()) form.append("serial", serial());
  state.uploading = true;
  clearResult();
  showBenches();
  try {
    showWork("Reading the files");
    const { capture_ids } = await fetchJson("/v1/captures", { method: "POST", body: form });
    showWork("Calibrating");
    const { branches, tone, band } = options;
    const json = { capture_ids, branches, tone: tone?.split(","), band: band?.split(","), blind: "blind" in options };
    const stored = await fetchJson("/v1/calibrations", { json });
    await Promise.all([showResult(stored.id), loadHistory()]);
  } catch (error) {
    $("upload").querySelector("details").open = true;
    throw error;
  } finally {
    state.uploading = false;
    showWork(null);
    showBenches();
  }
}

function choose(files) {
  if (!files.length) return undefined;
  state.files = [...files];
  $("files").value = "";
  $("chosen").textContent = files.length > 3 ? `${files.length} files` : state.files.map((file) => file.name).join(", ");
  $("calibrate").disabled = false;
  return calibrateFiles();
}

// Results

function showVerdict(stored, run) {
  const missed = (run?.figures ?? []).filter((figure) => figure.verdict === "fail").map((figure) => {
    const name = LIMITS.find(([key]) => key === figure.name)?.[1] ?? figure.name;
    const place = figure.tone ? ` at ${hertz(figure.tone, true)}` : "";
    const value = figure.value === null ? "could not be measured" : `is ${figure.value.toFixed(2)} ${figure.unit}`;
    return `\n${name}${place} ${value}; the limit is ${figure.limit} ${figure.unit}.`;
  });
  const [word, reason] = {
    pass: ["Pass", "Every figure meets its limit."],
    fail: ["Fail", `The converter missed its limits.${missed.join("")}`],
  }[stored.verdict] ?? ["No verdict", "No limits were set."];
  $("verdict").className = `banner ${stored.verdict ?? ""}`;
  $("verdict").replaceChildren(element("strong", "", word), reason);
}

function showFigures({ before, after, measured_on: source }) {
  const known = after ? FIGURES.filter(([key]) => before[key] !== null && after[key] !== null) : [];
  const row = (name, analysis) => [name, ...known.map(([key, , unit, places]) => `${analysis[key].toFixed(places)} ${unit}`)];
  fillTable($("figures"), ["", ...known.map(([, name]) => name)], after ? [row("Before", before), row("After", after)] : []);
  const notes = [];
  if (after && source) notes.push(`Measured on a tone at ${hertz(after.tone_frequency, after.sample_rate)}, in ${source.name}.`);
  if (after?.tone_dbfs === null) notes.push("ENOB is that of a converter that this tone just fills.");
  if (source?.fitted) notes.push("The calibration was fitted to this capture, so the result is optimistic.");
  $("measured-on").textContent = notes.join(" ");
}

function showBranches(calibration, truth) {
  const { sample_rate: rate, unit } = calibration;
  const [timeUnit, timeScale] = !rate ? ["periods", 1] : rate >= 1e8 ? ["ps", 1e12 / rate] : ["ns", 1e9 / rate];
  const columns = [
    [unit ? `Offset (${unit})` : "Offset", "offset", 0, 1],
    ["Gain error (%)", "gain", 1, 100],
    [`Skew (${timeUnit})`, "skew", 0, timeScale],
  ];
  const cells = (branch) => columns.flatMap(([, kind, ideal, scale]) => {
    const error = scale * calibration[`${kind}_errors`][branch];
    const text = (values) => withError(scale * (values[`${kind}s`][branch] - ideal), error);
    const estimate = calibration.dead_branches.includes(branch) ? "dead" : text(calibration);
    return truth ? [estimate, text(truth).split(" ")[0]] : [estimate];
  });
  const headings = columns.flatMap(([name]) => (truth ? [name, "True"] : [name]));
  const trimmed = calibration.provenance.trims ? " left after trimming" : "";
  $("branches-title").textContent = `Mismatches${trimmed}, with standard errors`;
  fillTable($("branches"), ["Branch", ...headings], calibration.skews.map((_, branch) => [branch, ...cells(branch)]));
}

function linkExport() {
  const options = [...new FormData($("fpga"))].filter(([, value]) => value.trim());
  const query = new URLSearchParams([["archive", true], ["format", $("format").value], ...options]);
  $("export").href = `/v1/calibrations/${location.hash.slice(1)}/export?${query}`;
}

async function showResult(id) {
  const view = ++state.view;
  const path = `/v1/calibrations/${encodeURIComponent(id)}`;
  const stored = await fetchJson(path);
  // A run can be deleted while its calibration is kept.
  const run = stored.run_id ? await fetchJson(`/v1/runs/${stored.run_id}`).catch(() => null) : null;
  if (view !== state.view) return;
  history.replaceState(null, "", `#${stored.id}`);
  $("title").textContent = `${stored.serial ?? "Calibration"}, ${when(stored.created)}`;
  showVerdict(stored, run);
  showDiagnostics($("warnings"), stored.diagnostics);
  $("export-warnings").replaceChildren();
  showFigures(stored);
  showBranches(stored.calibration, run?.truth);
  $("report").href = `${path}/report`;
  $("file").href = `${path}/file`;
  $("record").href = `/v1/runs/${stored.run_id}/record`;
  $("record").hidden = !run;
  linkExport();
  $("spectra").hidden = $("empty").hidden = true;
  $("result").hidden = false;
  showHistory();
  if (!stored.measured_on) return;
  const plot = await (await call(`${path}/spectra`)).blob();
  if (view !== state.view) return;
  URL.revokeObjectURL($("spectra").src);
  $("spectra").src = URL.createObjectURL(plot);
  $("spectra").hidden = false;
}

/** Save a link's file through `call`, which sends the token and shows refusals and warnings. */
async function save(event, fallbackName) {
  event.preventDefault();
  const response = await call(event.currentTarget.href);
  const name = /filename="(.+)"/.exec(response.headers.get("Content-Disposition"))?.[1] ?? fallbackName;
  const link = Object.assign(element("a", ""), { href: URL.createObjectURL(await response.blob()), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  const diagnostics = JSON.parse(response.headers.get("Tiadc-Result"))?.diagnostics ?? [];
  showDiagnostics($("export-warnings"), diagnostics.filter((each) => !$("warnings").textContent.includes(each.message)));
}

// History

async function loadHistory(cursor = null) {
  const wanted = $("filter").value.trim();
  const query = new URLSearchParams({ limit: 15, ...(wanted && { serial: wanted }), ...(cursor && { cursor }) });
  const page = await fetchJson(`/v1/calibrations?${query}`);
  if (wanted !== $("filter").value.trim() || (cursor && cursor !== state.cursor)) return;
  state.history = cursor ? [...state.history, ...page.items] : page.items;
  state.cursor = page.next_cursor;
  showHistory();
}

function showHistory() {
  const level = (value) => (value === null ? "" : `${value.toFixed(1)} dBc`);
  const rows = state.history.map((each) => [
    Object.assign(element("a", "", when(each.created)), { href: `#${each.id}` }),
    each.serial ?? "",
    `${each.method}, ${each.branches} branches`,
    each.verdict ?? "",
    level(each.spur_before_dbc),
    (each.fitted && each.spur_after_dbc !== null ? "(fitted) " : "") + level(each.spur_after_dbc),
    each.warning_count || "",
  ]);
  fillTable($("history"), ["Time", "Serial", "Method", "Verdict", "Spur before", "Spur after", "Warnings"], rows);
  for (const link of $("history").querySelectorAll("a")) {
    link.closest("tr").classList.toggle("shown", link.hash === location.hash);
  }
  $("no-history").hidden = rows.length > 0;
  $("more").hidden = state.cursor === null;
}

// Wiring

async function start() {
  await Promise.all([loadBenches(), loadHistory()]);
  $("sign-in").hidden = true;
  if (location.hash) await showResult(location.hash.slice(1));
}

on($("sign-in"), "submit", async (event) => {
  sessionStorage.token = event.target.token.value.trim();
  await start().catch((error) => showError(error.status === 401 ? "That is not the token." : error.message));
});
on($("run"), "submit", async () => {
  const run = await fetchJson(`${benchPath()}/runs`, { json: { serial: serial() } });
  if (state.followed !== run.id) await follow(run.id);
});
on($("bench"), "change", () => {
  sessionStorage.bench = $("bench").value;
  showBenches();
});
on($("cancel"), "click", () => call(`/v1/runs/${state.following}/cancel`, { method: "POST" }));
on($("off"), "click", () => call(`${benchPath()}/off`, { method: "POST" }).then(loadBenches));
on($("upload"), "submit", calibrateFiles);
on($("files"), "change", (event) => choose(event.target.files));
on($("format"), "change", linkExport);
on($("fpga"), "input", linkExport);
on($("filter"), "input", () => loadHistory());
on($("more"), "click", () => loadHistory(state.cursor));
on($("file"), "click", (event) => save(event, "calibration.json"));
on($("record"), "click", (event) => save(event, "run.json"));
on($("export"), "click", (event) => save(event, "export.zip"));
on($("report"), "click", (event) => sessionStorage.token && save(event, "report.html"));
on(window, "hashchange", async () => {
  if (!location.hash) return;
  await showResult(location.hash.slice(1));
  $("result").scrollIntoView({ block: "start" });
});
on(document, "drop", (event) => {
  $("drop").classList.remove("over");
  return choose(event.dataTransfer.files);
});
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  $("drop").classList.add("over");
});
document.addEventListener("dragleave", () => $("drop").classList.remove("over"));

reporting(start)();
setInterval(() => {
  if (!$("sign-in").hidden) return;
  loadBenches().catch((error) => ($("bench-facts").textContent = error.message));
}, BENCH_POLL_MS);
