// Asks the server for the panels again and again, and lets the viewer zoom the plot.
"use strict";

const EVERY_MS = 1000, CATCHING_UP_MS = 50, LATE_AFTER_MS = 4000, GIVE_UP_MS = 60000;
const LOST_AFTER_FAILURES = 2;
const $ = (selector) => document.querySelector(selector);
const drawn = new Map();  // each panel's last markup, so that an unchanged one is left alone
let heard = new Date(), failures = 0, next = null, asked = 0;

async function refresh() {
  clearTimeout(next);
  const mine = ++asked, sent = new Date();
  let fresh = null;
  try {
    const answer = await fetch("panels" + location.search, {signal: AbortSignal.timeout(GIVE_UP_MS)});
    if (answer.ok) fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  } catch {
    // It is counted below, and the next attempt may succeed.
  }
  if (mine !== asked) return;  // the viewer has zoomed since
  failures = fresh ? 0 : failures + 1;
  const wait = fresh?.querySelector("#facts-of-page").dataset.busy ? CATCHING_UP_MS : EVERY_MS;
  next = setTimeout(refresh, wait);
  if (fresh) {
    heard = sent;  // the numbers may be as old as the request
    show(fresh);
  }
  showContact();
}

function show(fresh) {
  for (const panel of fresh.querySelectorAll("[data-panel]")) {
    const markup = panel.outerHTML;
    if (drawn.get(panel.id) !== markup) document.getElementById(panel.id).replaceWith(panel);
    drawn.set(panel.id, markup);
  }
  showButtons();
}

// A late answer shows only that the numbers are old. Those of a run that has ended do not age.
function showContact() {
  const {ended, name, title} = $("#facts-of-page").dataset;
  const gone = failures >= LOST_AFTER_FAILURES, ageMs = new Date() - heard;
  const lost = gone && !ended, late = !gone && !ended && ageMs > LATE_AFTER_MS;
  $("#closed").hidden = !(gone && ended);
  $("#lost").hidden = !lost;
  $("#late").hidden = !late;
  $("#heard").textContent = heard.toLocaleTimeString();
  $("#age").textContent = Math.round(ageMs / 1000);
  document.title = lost ? `NOT LIVE · ${name} · distimator` : late ? `LATE · ${title}` : title;
}

// The zoom is kept in the address, so that it survives a reload and can be passed on.
function go(query) {
  if (query === undefined) return;
  history.replaceState(null, "", query ? `?${query}` : location.pathname);
  refresh();
}

// The axis may be squeezed, so the server says where each button and each place leads.
const moves = () => JSON.parse($("#plot").dataset.moves);

function showButtons() {
  const possible = moves();
  for (const button of document.querySelectorAll("#zoom button")) {
    button.classList.toggle("idle", !(button.value in possible));
  }
  $("#left-behind").hidden = !$("#plot").dataset.leftBehind;
}
$("#zoom").addEventListener("click", ({target}) => go(moves()[target.value]));

function zoomTo(left, right) {
  const {times, end} = $("#plot").dataset;
  if (!times) return;
  const steps = JSON.parse(times), query = new URLSearchParams();
  const [start, stop] = [left, right].map((share) => steps[Math.round(share * (steps.length - 1))]);
  if (start > 0) query.set("from", start);
  if (stop < end) query.set("to", stop);
  go(String(query));
}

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
  if (ends[1] - ends[0] > 0.01) zoomTo(...ends);
});
surface.addEventListener("lostpointercapture", () => { [dragged, selection.hidden] = [null, true]; });
surface.addEventListener("dblclick", () => go(""));

setInterval(showContact, EVERY_MS / 2);
showButtons();
refresh();
