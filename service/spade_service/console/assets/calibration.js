// The report of spade calibrate.

const { calibration } = report;
const trials = [...calibration.trials].reverse();
const isProposed = (trial) => trial.threshold === calibration.threshold;
const isScored = trials.every((trial) => trial.result.scores);
const verdict = calibration.enough_history ? "proposed" : "a guess";

// Each line is [name, class, trial => value].
function tradeOff(title, lines, { yText = number, rules = [], whole } = {}) {
  const ticks = trials.map((trial) => trial.threshold);
  const series = lines.map(([name, kind, valueOf]) => {
    const point = (trial) => ({ x: trial.threshold, y: valueOf(trial), tip: `${name} at ${trial.threshold}: ${yText(valueOf(trial))}` });
    return { kind, shape: "line", points: trials.map(point).filter(({ y }) => y != null) };
  });
  const x = { from: ticks[0], to: ticks.at(-1), ticks, text: String, log: true };
  return html(
    "section",
    { class: "card" },
    html("div", { class: "title" }, html("h3", {}, title), lines.length > 1 && legend(lines.map(([name, kind]) => [`${kind} bar`, name]))),
    chart({ label: `${title}, by threshold`, x, series, yText, whole, height: 210, rules: [...rules, { x: calibration.threshold, text: verdict }] }),
    html("p", { class: "aside axis" }, "threshold"),
  );
}

const score = (field) => (trial) => trial.result.scores[field].ratio;
const asPercent = { yText: (ratio) => `${number(100 * ratio)}%` };
const budget = calibration.budget.rings_per_day;
const proposed = trials.find(isProposed);
const columns = [
  ["Threshold", (trial) => `${trial.threshold}${isProposed(trial) ? ` (${verdict})` : ""}`, "whole"],
  ["Rings", (trial) => number(trial.result.rings_opened), "number"],
  ["A day", (trial) => number(trial.rings_per_day), "number"],
  ["Flagged", (trial) => number(trial.result.accounts_flagged), "number"],
  ["Largest", (trial) => number(trial.result.largest_ring), "number"],
  ...(isScored ? SCORES : []).map(([field, name, , places]) => [name, (trial) => percent(score(field)(trial), places), "number"]),
];

showReport("calibration", [
  facts([
    ["Threshold", String(calibration.threshold), verdict],
    proposed && ["Rings a day", number(proposed.rings_per_day), `the budget is ${number(budget)}`],
    proposed && ["Accounts flagged", number(proposed.result.accounts_flagged), "at that threshold"],
    ["History", spanText(calibration.history_seconds), counted(calibration.transactions, "transaction")],
  ]),
  calibration.warnings.map((warning) => notice(warning)),
  html(
    "div",
    { class: "pair" },
    tradeOff("Rings a day", [["rings a day", "target", (trial) => trial.rings_per_day]], { rules: [{ y: budget, text: "budget" }] }),
    tradeOff(
      "Accounts flagged",
      [["in all", "source", (trial) => trial.result.accounts_flagged], ["in the largest ring", "both", (trial) => trial.result.largest_ring]],
      { whole: true },
    ),
    isScored && [
      tradeOff("Scores", [["prevented", "target", score("prevented")], ["precision", "source", score("precision")], ["recall", "both", score("recall")]], asPercent),
      tradeOff("Honest transactions blocked", [["blocked", "target", score("honest_blocked")]], asPercent),
    ],
  ),
  html("div", { class: "unbounded" }, card("Every threshold tried", table("Thresholds", columns, calibration.trials, isProposed))),
]);
