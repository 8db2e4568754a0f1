// Keeps the reader's place on the page while its parts come and go.

/** The last fixed part of the page that begins above the bar's lower edge; or the bar, until it sticks. */
function readingAnchor() {
  const nav = document.querySelector("nav");
  const { top, bottom } = nav.getBoundingClientRect();
  if (top > 0) return { part: nav, line: top };
  const parts = [...document.querySelectorAll("nav ~ section > :not([data-run], .controls)")];
  const hasBegun = (part) => part.offsetHeight > 0 && part.getBoundingClientRect().top <= bottom;
  const part = parts.findLast(hasBegun) ?? parts[0];
  // The parts of single runs may vanish, so a reader among them is held by the next fixed part if that is in view.
  const next = parts.slice(parts.indexOf(part) + 1).find((later) => later.offsetHeight > 0);
  const isPast = part.getBoundingClientRect().bottom < bottom;
  const nextTop = next?.getBoundingClientRect().top ?? Infinity;
  if (isPast && nextTop < innerHeight / 2) return { part: next, line: nextTop };
  return { part: isPast ? part.parentElement : part, line: bottom };
}

/** Makes `change`, and scrolls so that the same share of the same part is where it was. */
function keepingPlace(change) {
  if (scrollY === 0) return change();
  const { part, line } = readingAnchor();
  const before = part.getBoundingClientRect();
  change();
  // A bar that has come to stick no longer shows where it belongs in the page.
  if (part.tagName === "NAV") scrollTo(scrollX, 0);
  const after = part.getBoundingClientRect();
  scrollBy(0, after.top + ((line - before.top) / before.height) * after.height - line);
}
