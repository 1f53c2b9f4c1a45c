// Draws the row that is asked about, and how far the round has come.

import { labelOf } from "./answers.js";
import { search, showChoices, showNaming } from "./choices.js";
import { byId, element, nQuestions, picture, rows } from "./page.js";
import {
  answerName,
  answerOf,
  currentRow,
  isChanging,
  latestAnswers,
  progress,
  SKIPPED,
} from "./progress.js";
import { command, isSaved } from "./saving.js";

let drawn = null; // the row whose content is on show

export function showQuestion() {
  const index = currentRow();
  byId("question").hidden = index < 0;
  byId("finished").hidden = index >= 0;
  showProgress();
  search.value = "";
  showNaming(false);
  if (index >= 0) {
    if (index !== drawn) showContent(rows[index]);
    showLabel(index);
    showChoices();
  }
  drawn = index;
  (search.hidden || index < 0 ? byId("check") : search).focus({ preventScroll: true });
}

function showProgress() {
  const answers = [...latestAnswers()].filter(([index]) => index < nQuestions);
  const nSkipped = answers.filter(([, answer]) => answer === SKIPPED).length;
  const nAnswered = answers.length - nSkipped;
  const nChanged = latestAnswers().size - answers.length;
  const parts = [`${nAnswered} of ${nQuestions} answered`];
  if (nSkipped) parts.push(`${nSkipped} skipped`);
  if (nChanged) parts.push(`${nChanged} changed`);
  if (isSaved()) parts.push("saved");
  byId("status").textContent = parts.join(", ");
  byId("progress").value = nQuestions ? nAnswered / nQuestions : 1;
  byId("undo").disabled = !progress.steps.length;
  byId("skip").disabled = currentRow() < 0;
  byId("skip-text").textContent = isChanging() ? "Keep the answer" : "Skip";
  byId("save").disabled = !progress.steps.length;
  byId("revisit").hidden = !nSkipped;
  byId("command").textContent = command();

  const last = progress.steps.at(-1);
  byId("last").textContent = last ? `Row ${rows[last[0]].row}: ${answerName(last[1])}` : "";
}

function showContent(row) {
  const parts = row.cells.map((cell) => {
    const value = element("span", "value", cell.text);
    value.dir = "auto";
    const part = element("div", cell.is_prose ? "prose" : "cell");
    part.append(element("span", "key", cell.name), " ", value);
    return part;
  });
  if (row.pictures.length) {
    parts.unshift(element("div", "pictures"));
    parts[0].append(...row.pictures.map(picture));
  }
  if (row.n_more) parts.push(element("div", "key", `Columns not shown: ${row.n_more}`));
  byId("content").replaceChildren(...parts);
  byId("content").scrollTop = 0;
}

function showLabel(index) {
  const row = rows[index];
  const nCopies = row.copies.length;
  const answer = isChanging() ? answerOf(index) : undefined;
  byId("row").textContent = row.row;
  byId("copies").textContent = nCopies
    ? `, whose ${nCopies > 1 ? `${nCopies} copies get` : "copy gets"} your answer too,`
    : "";
  byId("given").textContent = labelOf(row);
  byId("changing").textContent = answer === undefined ? "" : `Your answer: ${answerName(answer)}`;
  byId("confirm").disabled = row.given < 0;
}
