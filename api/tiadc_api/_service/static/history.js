// Every run, however it ended, and every calibration from files.

import { $, element, fetchJson, filled, fillTable, on, when } from "/common.js";
import { ENDINGS, placeOf } from "/result.js";

const STEP = 15;
const MOST = 1000;
let count = STEP;
let asked = 0;

const level = (value) => (value === null || value === undefined ? "" : `${value.toFixed(1)} dBc`);

function outcomeOf(each) {
  const word = ENDINGS[each.state] ?? { pass: "Pass", fail: "Fail" }[each.verdict] ?? "No verdict";
  const marks = [each.simulated && "simulated", each.limits_loosened && "loosened limits", each.unsafe?.length && "unsafe"].filter(Boolean);
  return marks.length ? `${word} (${marks.join(", ")})` : word;
}

function spurOf(each) {
  if (!each.state) {
    const spurs = [each.spur_after_dbc, each.spur_board_dbc].filter((value) => value !== null);
    return spurs.length ? (each.fitted ? "(fitted) " : "") + level(Math.max(...spurs)) : "";
  }
  const spurs = each.figures.filter((figure) => figure.name === "interleave_spur_dbc" && figure.value !== null);
  return spurs.length && each.state === "completed" ? level(Math.max(...spurs.map((figure) => figure.value))) : "";
}

export async function loadHistory() {
  const mine = ++asked;
  const { outcome = "", ...filters } = filled($("history-filters"));
  const query = `${new URLSearchParams({ limit: count, ...filters })}&${outcome}`;
  const [runs, calibrations] = await Promise.all([
    fetchJson(`/v1/runs?${query}`),
    outcome.startsWith("state=") ? { items: [], next_cursor: null } : fetchJson(`/v1/calibrations?${query}`),
  ]);
  if (mine !== asked) return;
  const listed = new Set(runs.items.map((run) => run.id));
  const all = [...runs.items, ...calibrations.items.filter((each) => !listed.has(each.run_id))];
  const shown = all.sort((a, b) => b.created.localeCompare(a.created)).slice(0, count);
  const hashOf = (each) => `#${each.state ? placeOf(each) : each.id}`;
  const rows = shown.map((each) => [
    Object.assign(element("a", "", when(each.created)), { href: hashOf(each) }),
    each.serial ?? "",
    outcomeOf(each),
    each.bench ?? "files",
    each.lot ?? "",
    each.operator ?? "",
    spurOf(each),
    (each.warning_count ?? each.warnings.length) || "",
  ]);
  const headings = ["Time", "Serial", "Outcome", "Bench", "Lot", "Operator", "Worst spur left", "Warnings"];
  fillTable($("history"), headings, rows, (index) => (hashOf(shown[index]) === location.hash ? "shown" : ""));
  $("no-history").hidden = rows.length > 0;
  $("more").hidden = count === MOST || !(all.length > count || runs.next_cursor || calibrations.next_cursor);
}

on($("history-filters"), "submit", loadHistory);
on($("history-filters"), "input", loadHistory);
on($("more"), "click", () => {
  count = Math.min(2 * count, MOST);
  return loadHistory();
});
