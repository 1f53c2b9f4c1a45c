// Which class a key or a typed name stands for.

const DIGITS = [..."1234567890"];

const caseless = (text) =>
  text.normalize("NFKC").trim().replace(/\s+/g, " ").replace(/\.$/, "").toLowerCase();

// Without accents and underscores too, which nobody wants to type.
function folded(text) {
  const letters = text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "");
  return caseless(letters.replaceAll("_", " "));
}

// Each class's key, or null if there are too many. A class that is a digit has that one.
// Classes that were added after the first `nOwn` get the keys that are left, and change no other.
export function digitsOf(names, nOwn) {
  if (nOwn > DIGITS.length) return null;
  const own = names.slice(0, nOwn);
  const free = DIGITS.filter((digit) => !own.includes(digit));
  return names.map((name, k) => (k < nOwn && DIGITS.includes(name) ? name : free.shift()));
}

// The class that the review would merge this name with, or -1.
export function sameClass(names, name) {
  return names.map(caseless).indexOf(caseless(name));
}

// The classes in `ranked` that match what was typed, the closest first.
export function matching(names, ranked, typed) {
  const plain = folded(typed);
  if (!plain) return ranked;
  const tests = [
    (name) => caseless(name) === caseless(typed),
    (name) => folded(name) === plain,
    (name) => folded(name).startsWith(plain),
    (name) => plain.split(" ").every((word) => folded(name).includes(word)),
  ];
  return [...new Set(tests.flatMap((test) => ranked.filter((index) => test(names[index]))))];
}
