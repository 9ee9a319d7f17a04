// What the two reports share.

const report = JSON.parse(document.getElementById("data").textContent);

const SCORES = [
  ["prevented", "Prevented", "fraudulent transactions", 1],
  ["honest_blocked", "Honest blocked", "honest transactions", 3],
  ["precision", "Precision", "flagged accounts with a label", 1],
  ["recall", "Recall", "fraudulent accounts", 1],
];

function showReport(name, summary, ...rest) {
  const heading = html("div", { class: "title" }, html("h2", {}, idText(report.file)), aside(idText(report.settings)));
  document.body.append(masthead(name), html("main", {}, html("div", { class: "summary" }, heading, summary), ...rest));
  fitFigures();
}
