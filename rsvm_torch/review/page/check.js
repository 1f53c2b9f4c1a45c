// Asks about one row at a time. Users' text enters the page only through textContent.
"use strict";

const { id, classes, spellings, questions, file, file_name: fileName } = JSON.parse(byId("questions").textContent);
const STORAGE_KEY = `rsvm-review-${id}`;
const DIGITS = "1234567890";
const SKIPPED = null;
const usesDigits = classes.length <= DIGITS.length;
const searchNames = classes.map(folded);
const panel = byId("check");
const search = byId("search");

// Each step is [question, class or SKIPPED], in the order in which they were taken.
let steps = storedSteps();
let savedSteps = null;
let offered = [];
let highlighted = 0;

function byId(name) {
  return document.getElementById(name);
}

function element(tag, className, text = "") {
  const made = document.createElement(tag);
  made.className = className;
  made.textContent = text;
  return made;
}

// Without case, accents and underscores, which nobody wants to type.
function folded(text) {
  return text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").replace(/[\s_]+/g, " ").trim().toLowerCase();
}

// Progress

function storedSteps() {
  try {
    const stored = JSON.parse(localStorage.getItem(STORAGE_KEY)) ?? [];
    return stored.filter(([question, chosen]) => question in questions && (chosen === SKIPPED || chosen in classes));
  } catch {
    return [];
  }
}

function setSteps(next) {
  steps = next;
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify(steps));
  } catch {
    byId("no-storage").hidden = false;
  }
  show();
}

function current() {
  const done = new Set(steps.map(([question]) => question));
  return questions.findIndex((_, question) => !done.has(question));
}

function answered() {
  return steps.filter(([, chosen]) => chosen !== SKIPPED);
}

function answer(chosen) {
  if (current() >= 0 && chosen !== undefined) setSteps([...steps, [current(), chosen]]);
}

function confirmLabel() {
  answer(questions[current()]?.given);
}

function skip() {
  answer(SKIPPED);
}

function undo() {
  setSteps(steps.slice(0, -1));
}

function save() {
  if (!answered().length) return;
  const answers = answered().map(([question, chosen]) => {
    const { key, row, given } = questions[question];
    return { key, row, label: spellings[given], verified_label: spellings[chosen] };
  });
  const text = JSON.stringify({ ...file, answers }, null, 1);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  link.download = fileName;
  link.click();
  savedSteps = steps;
  showProgress();
}

// Drawing

function show() {
  const question = questions[current()];
  byId("question").hidden = !question;
  byId("finished").hidden = Boolean(question);
  showProgress();
  if (question) {
    search.value = "";
    showContent(question);
    showChoices();
  }
  focus();
}

function focus() {
  (usesDigits || current() < 0 ? panel : search).focus({ preventScroll: true });
}

function showProgress() {
  const nAnswered = answered().length;
  const nSkipped = steps.length - nAnswered;
  const parts = [`${nAnswered} of ${questions.length} answered`];
  if (nSkipped) parts.push(`${nSkipped} skipped`);
  if (savedSteps === steps) parts.push("saved");
  byId("status").textContent = parts.join(", ");
  byId("progress").value = nAnswered / questions.length;
  byId("undo").disabled = !steps.length;
  byId("skip").disabled = current() < 0;
  byId("save").disabled = !nAnswered;
  byId("revisit").hidden = !nSkipped;

  const [question, chosen] = steps.at(-1) ?? [];
  const outcome = chosen === SKIPPED ? "skipped" : classes[chosen];
  byId("last").textContent = steps.length ? `Row ${questions[question].row}: ${outcome}` : "";
}

function showContent(question) {
  const parts = question.pictures.map((url) => {
    const picture = element("img", "");
    picture.src = url;
    picture.alt = "The picture to label";
    return picture;
  });
  for (const cell of question.cells) {
    const value = element("span", "value", cell.text);
    value.dir = "auto";
    const part = element("div", cell.is_prose ? "prose" : "cell");
    part.append(element("span", "key", cell.name), " ", value);
    parts.push(part);
  }
  if (question.n_more) parts.push(element("div", "key", `and ${question.n_more} more columns`));
  byId("content").replaceChildren(...parts);
  byId("content").scrollTop = 0;
  byId("row").textContent = question.row;
  byId("given").textContent = classes[question.given];
}

// The classes on offer: all in their order, or those that match what was typed, the best first.
function matches(question) {
  const all = classes.map((_, index) => index);
  if (usesDigits) return all;
  const ranked = [...new Set([question.given, ...question.likely, ...all])];
  const typed = folded(search.value);
  if (!typed) return ranked;
  const isExact = (index) => searchNames[index] === typed;
  const begins = (index) => searchNames[index].startsWith(typed);
  const found = ranked.filter((index) => typed.split(" ").every((word) => searchNames[index].includes(word)));
  return [...new Set([...found.filter(isExact), ...found.filter(begins), ...found])];
}

function showChoices() {
  const question = questions[current()];
  offered = matches(question);
  const buttons = offered.map((index) => {
    const button = element("button", index === question.given ? "choice given" : "choice");
    if (usesDigits) button.append(element("kbd", "", DIGITS[index]), " ");
    else button.tabIndex = -1;
    button.append(element("bdi", "", classes[index]));
    button.addEventListener("click", () => answer(index));
    return button;
  });
  byId("choices").replaceChildren(...(buttons.length ? buttons : ["No class has that name."]));
  if (!usesDigits) highlight(0);
}

function highlight(position) {
  highlighted = Math.max(0, Math.min(position, offered.length - 1));
  const list = byId("choices");
  [...list.children].forEach((button, own) => button.classList.toggle("highlighted", own === highlighted));
  list.scrollTop = (list.children[highlighted]?.offsetTop ?? 0) - list.clientHeight / 3;
}

// The keyboard

function actionFor(event) {
  const isTyping = search.value !== "";
  if (event.ctrlKey || event.metaKey) return { s: save, z: isTyping ? null : undo }[event.key.toLowerCase()];
  if (event.altKey || !isInView()) return null;
  if (event.key === "ArrowLeft") return isTyping ? null : undo;
  if (current() < 0) return null;
  if (event.key === "ArrowRight") return isTyping ? null : skip;
  if (event.key === "Enter") {
    if (event.target.closest("button, a, summary")) return null;
    return usesDigits ? confirmLabel : () => answer(offered[highlighted]);
  }
  if (usesDigits) {
    const digit = /^Digit(\d)$/.exec(event.code)?.[1] ?? event.key; // some layouts need Shift for digits
    const index = [...DIGITS].indexOf(digit);
    return index in classes ? () => answer(index) : null;
  }
  if (event.key.length === 1 && event.key !== " ") search.focus({ preventScroll: true });
  return {
    ArrowDown: () => highlight(highlighted + 1),
    ArrowUp: () => highlight(highlighted - 1),
    Escape: show,
  }[event.key];
}

// Keys must not answer for a row that has scrolled out of sight.
function isInView() {
  const { top, bottom } = panel.getBoundingClientRect();
  return bottom > 0 && top < window.innerHeight;
}

document.addEventListener("keydown", (event) => {
  const action = event.isComposing ? null : actionFor(event);
  if (!action) return;
  event.preventDefault();
  const movesHighlight = event.key === "ArrowDown" || event.key === "ArrowUp";
  if (!event.repeat || movesHighlight) action();
});
window.addEventListener("storage", (event) => {
  if (event.key !== STORAGE_KEY) return;
  steps = storedSteps(); // the report is open in another tab too
  show();
});
search.addEventListener("input", showChoices);
byId("confirm").addEventListener("click", confirmLabel);
byId("skip").addEventListener("click", skip);
byId("undo").addEventListener("click", undo);
byId("save").addEventListener("click", () => {
  save();
  focus();
});
byId("revisit").addEventListener("click", () => setSteps(answered()));

panel.classList.toggle("many", !usesDigits);
search.hidden = usesDigits;
panel.hidden = false;
show();
