// Measuring one capture, with no calibration: its figures, or its INL and DNL.

import { $, FIGURES, fetchJson, filled, fillTable, fixed, hertz, on, showDiagnostics, showWork, tonesOf } from "/common.js";
import { clearPlots, drawLinearity, loadPlotly } from "/plots.js";
import { formOf } from "/result.js";

const MOST_SPURS = 10;
const MOST_CODES = 8;
const PLOTS = ["inl", "dnl"];

function showAnalysis(found) {
  const rows = Object.entries(FIGURES)
    .filter(([key]) => (found[key] ?? null) !== null)
    .map(([key, [name, unit, places]]) => [`${name} (${unit})`, fixed(found[key], places)]);
  fillTable($("measure-figures"), [tonesOf(found), found.method === "fft" ? `FFT, ${found.window} window` : "Sine fit"], rows);
  const spurs = found.spurs.slice(0, MOST_SPURS).map((spur) => [spur.label, hertz(spur.frequency, found.sample_rate), fixed(spur.level_dbc, 1)]);
  fillTable($("measure-lines"), ["Spur", "Frequency", "Level (dBc)"], spurs);
}

async function showLinearity({ by_branch: branches }) {
  const listed = (codes) => (codes.length > MOST_CODES ? `${codes.slice(0, MOST_CODES).join(", ")} and ${codes.length - MOST_CODES} more` : codes.join(", ") || "none");
  const worst = (each, kind) => `${fixed(each[`worst_${kind}`], 2)} ± ${fixed(each[`${kind}_error`], 2)}`;
  fillTable($("measure-figures"), ["Branch", "Worst INL (codes)", "Worst DNL (codes)"], branches.map((each) => [each.branch, worst(each, "inl"), worst(each, "dnl")]));
  const measured = (each) => `${each.first_code} to ${each.first_code + each.dnl.length - 1}`;
  fillTable($("measure-lines"), ["Branch", "Codes measured", "Missing codes"], branches.map((each) => [each.branch, measured(each), listed(each.missing_codes)]));
  await loadPlotly();
  $("linearity").hidden = false;
  await Promise.all(PLOTS.map((kind) => drawLinearity($(kind), branches, kind)));
}

async function measure(event) {
  const [route, { branches, tone }] = [event.submitter.value, filled($("upload"))];
  $("linearity").hidden = true;
  for (const id of ["measure-figures", "measure-lines", "measure-warnings"]) $(id).replaceChildren();
  for (const kind of PLOTS) clearPlots($(kind));
  showWork("Measuring");
  try {
    const { id } = await fetchJson("/v1/captures", { method: "POST", body: formOf($("measured-file").files) });
    const json = route === "analyze" ? { branches, tone, tones: $("tones").value, method: $("method").value } : { branches };
    const found = await fetchJson(`/v1/captures/${id}/${route}`, { json });
    showDiagnostics($("measure-warnings"), found.diagnostics);
    await (route === "analyze" ? showAnalysis(found) : showLinearity(found));
  } finally {
    showWork(null);
  }
}

on($("measure"), "submit", measure);
