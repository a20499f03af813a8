// Back returns to where the reader was, though a page is drawn only as its data comes.
const heights = new Map(); // by step of the history

function step() {
  if (!history.state) history.replaceState({ step: Math.random() }, "");
  return history.state.step;
}

history.scrollRestoration = "manual";
let current = step();

/** Call it when the address has changed. `draw` replaces the page. */
export function keepingScroll(draw) {
  heights.set(current, scrollY);
  current = step();
  const height = heights.get(current) ?? 0;
  // Room is made at once, and what fills it must not push the view along.
  document.body.style.minHeight = height ? `${height + innerHeight}px` : "";
  document.body.style.overflowAnchor = height ? "none" : "";
  draw();
  scrollTo(0, height);
}
