// Asks the server for the panels again and again, and lets the viewer zoom the plot.
"use strict";

const EVERY_MS = 1000, CATCHING_UP_MS = 50, LOST_AFTER_MS = 4000, GIVE_UP_MS = 20000;
const $ = (selector) => document.querySelector(selector);
const drawn = new Map();  // each panel's last markup, so that an unchanged one is left alone
let heard = new Date(), silence = null, next = null, asked = 0;

async function refresh() {
  clearTimeout(next);
  const mine = ++asked;
  silence ??= setTimeout(showLost, LOST_AFTER_MS);
  let wait = EVERY_MS;
  try {
    const answer = await fetch("panels" + location.search, {signal: AbortSignal.timeout(GIVE_UP_MS)});
    if (!answer.ok) throw new Error(answer.statusText);
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (mine !== asked) return;  // the viewer has zoomed since
    show(fresh);
    if ($("#facts-of-page").dataset.busy) wait = CATCHING_UP_MS;
  } catch {
    // The timer above tells the viewer, and the next attempt may succeed.
  }
  if (mine === asked) next = setTimeout(refresh, wait);
}

function show(fresh) {
  for (const panel of fresh.querySelectorAll("[data-panel]")) {
    const markup = panel.outerHTML;
    if (drawn.get(panel.id) !== markup) document.getElementById(panel.id).replaceWith(panel);
    drawn.set(panel.id, markup);
  }
  clearTimeout(silence);
  [heard, silence] = [new Date(), null];
  $("#lost").hidden = $("#closed").hidden = true;
  document.title = $("#facts-of-page").dataset.title;
}

function showLost() {
  const {ended, name} = $("#facts-of-page").dataset;
  $(ended ? "#closed" : "#lost").hidden = false;
  $("#heard").textContent = heard.toLocaleTimeString();
  if (!ended) document.title = `NOT LIVE · ${name} · distimator`;
}

// The zoom is kept in the address, so that it survives a reload and can be passed on.
function zoom(left, right) {
  const {from, to, end} = $("#plot").dataset, width = to - from;
  const [start, stop] = [Math.max(+from + left * width, 0), +from + right * width];
  const query = new URLSearchParams();
  if (start > 0) query.set("from", start);
  if (stop < end) query.set("to", Math.max(stop, (right - left) * width));
  history.replaceState(null, "", query.size ? `?${query}` : location.pathname);
  refresh();
}

const ZOOMS = {in: [0.25, 0.75], out: [-0.5, 1.5], earlier: [-0.5, 0.5], later: [0.5, 1.5], all: [-Infinity, Infinity]};
$("#zoom").addEventListener("click", ({target}) => target.value && zoom(...ZOOMS[target.value]));

const surface = $("#surface"), selection = $("#selection");
let dragged = null;
function across({clientX}) {
  const box = surface.getBoundingClientRect();
  return Math.min(Math.max((clientX - box.left) / box.width, 0), 1);
}
surface.addEventListener("pointerdown", (event) => {
  dragged = across(event);
  surface.setPointerCapture(event.pointerId);
});
surface.addEventListener("pointermove", (event) => {
  if (dragged === null) return;
  selection.hidden = false;
  selection.style.left = `${100 * Math.min(dragged, across(event))}%`;
  selection.style.width = `${100 * Math.abs(dragged - across(event))}%`;
});
surface.addEventListener("pointerup", (event) => {
  const ends = [dragged ?? across(event), across(event)].sort((a, b) => a - b);
  if (ends[1] - ends[0] > 0.01) zoom(...ends);
});
surface.addEventListener("lostpointercapture", () => { [dragged, selection.hidden] = [null, true]; });
surface.addEventListener("dblclick", () => zoom(...ZOOMS.all));

refresh();
