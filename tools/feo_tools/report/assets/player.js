// The page's time: the slider, playing, and the cursor of every chart.

const slider = byId("time");
const DRAG_PIXELS = 10;
let playing = null;
let isTimeChosen = false; // Until the reader chooses a time, Play starts at the beginning.

function show(time) {
  slider.max = duration;
  slider.value = time;
  byId("clock").textContent = `${time.toFixed(1)} s`;
  views.forEach((view) => view(time));
  for (const chart of document.querySelectorAll(".timed")) {
    chart.querySelector(".cursor").style.left = `${Math.min((100 * time) / chart.dataset.duration, 100)}%`;
  }
}

let redrawing = null;
function redraw() {
  cancelAnimationFrame(redrawing);
  if (playing === null) redrawing = requestAnimationFrame(() => show(slider.valueAsNumber));
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play() {
  const from = isTimeChosen && slider.valueAsNumber < duration - 0.05 ? slider.valueAsNumber : 0;
  const [started, speed] = [performance.now(), Math.max(1, duration / 30)];
  const step = () => {
    const time = from + (speed * (performance.now() - started)) / 1000;
    show(Math.min(time, duration));
    if (time < duration) playing = requestAnimationFrame(step);
    else pause();
  };
  isTimeChosen = true;
  byId("play").textContent = "Pause";
  step();
}

function seek(time) {
  isTimeChosen = true;
  pause();
  show(clamp(time, 0, duration));
}

// The address may give a time, as in report.html#12.5
function seekToAddress() {
  const asked = parseFloat(location.hash.replace(/^#(t=)?/, ""));
  if (!Number.isNaN(asked)) seek(asked);
}

// A click or a sideways drag seeks. A finger that moves up or down is scrolling the page.
let drag = null;
function seekToPointer({ box, seconds }, event) {
  seek((seconds * (event.clientX - box.left)) / box.width);
}
addEventListener("pointerdown", (event) => {
  const chart = event.button === 0 && event.isPrimary && event.target.closest(".timed");
  drag = chart && { box: chart.getBoundingClientRect(), seconds: chart.dataset.duration, from: event };
});
addEventListener("pointermove", (event) => {
  if (!drag) return;
  const [across, down] = [event.clientX - drag.from.clientX, event.clientY - drag.from.clientY].map(Math.abs);
  drag.isSeeking ||= event.pointerType === "mouse" || across > Math.max(DRAG_PIXELS, 2 * down);
  drag.hasMoved ||= Math.hypot(across, down) > DRAG_PIXELS;
  if (drag.isSeeking) seekToPointer(drag, event);
});
addEventListener("pointerup", (event) => {
  if (drag && !drag.hasMoved) seekToPointer(drag, event);
  drag = null;
});
addEventListener("pointercancel", () => (drag = null));

slider.addEventListener("input", () => seek(slider.valueAsNumber));
byId("play").addEventListener("click", () => (playing === null ? play() : pause()));
addEventListener("resize", redraw);
addEventListener("hashchange", seekToAddress);
addEventListener("click", (event) => {
  if (!event.target.matches(".verdict a")) return;
  seek(parseFloat(event.target.hash.slice(1))); // The address may hold this time already.
  byId("flight").scrollIntoView({ block: "center" });
});

// The page opens at the end of the search, where there is most to see.
const searchEnds = flights.flatMap(({ vehicles, found, offset }) => [
  ...vehicles.map((vehicle) => (vehicle.times[vehicle.footprints.findLastIndex(Boolean)] ?? offset) - offset),
  ...found.map(([time]) => time - offset),
]);
show(Math.max(...searchEnds) || duration);
seekToAddress();
