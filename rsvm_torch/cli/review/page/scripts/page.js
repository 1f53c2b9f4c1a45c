// The report's data, and its elements. Users' text enters the page only through textContent.

export const EXCERPT = 200; // characters

export const byId = (name) => document.getElementById(name);
export const questionnaire = JSON.parse(byId("questions").textContent);

// This round's questions, the rows of earlier rounds, the others that the report lists, and last those
// whose answers were carried over. Elsewhere, a row is an index into this.
export const rows = [...questionnaire.questions, ...questionnaire.earlier, ...questionnaire.others];
export const nOwnRows = rows.length;
export const nQuestions = questionnaire.questions.length;

export function element(tag, className, text = "") {
  const made = document.createElement(tag);
  made.className = className;
  made.textContent = text;
  return made;
}

export function picture(url) {
  return Object.assign(element("img", ""), { src: url, alt: "The row's picture" });
}

// The second click of a double click would act on a row that nobody has seen.
export function onClick(target, action) {
  target.addEventListener("click", (event) => {
    if (event.detail < 2) action();
  });
}
