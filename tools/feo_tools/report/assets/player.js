// The page's time: the slider, playing, and the cursor of every chart.

const slider = byId("time");
const PLAY_SPEED = Math.max(1, duration / 30);
let playing = null;

function show(time) {
  slider.value = time;
  byId("clock").textContent = `${time.toFixed(1)} s`;
  views.forEach((view) => view(time));
  for (const chart of document.querySelectorAll("svg.timed")) {
    const shift = ((chart.dataset.right - chart.dataset.left) * time) / duration;
    chart.querySelector(".cursor").setAttribute("transform", `translate(${shift} 0)`);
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
  const from = slider.valueAsNumber < duration - 0.05 ? slider.valueAsNumber : 0;
  const started = performance.now();
  const step = () => {
    const time = from + (PLAY_SPEED * (performance.now() - started)) / 1000;
    show(Math.min(time, duration));
    if (time < duration) playing = requestAnimationFrame(step);
    else pause();
  };
  byId("play").textContent = "Pause";
  step();
}

function seek(time) {
  pause();
  show(Math.min(Math.max(time, 0), duration));
}

function seekToPointer(event) {
  if (event.buttons !== 1) return;
  const chart = event.currentTarget;
  const box = chart.getBoundingClientRect();
  const x = ((event.clientX - box.left) * chart.viewBox.baseVal.width) / box.width;
  seek((duration * (x - chart.dataset.left)) / (chart.dataset.right - chart.dataset.left));
}

slider.max = duration;
slider.addEventListener("input", () => seek(slider.valueAsNumber));
byId("play").addEventListener("click", () => (playing === null ? play() : pause()));
addEventListener("resize", redraw);
for (const chart of document.querySelectorAll("svg.timed")) {
  chart.addEventListener("pointerdown", seekToPointer);
  chart.addEventListener("pointermove", seekToPointer);
}

// Open at the end of the search, where there is most to see, or at the time in the address: report.html#12.5
const searchEnds = flights.flatMap(({ vehicles, offset }) =>
  vehicles.map((vehicle) => (vehicle.times[vehicle.footprints.findLastIndex(Boolean)] ?? offset) - offset),
);
const asked = parseFloat(location.hash.slice(1));
seek(Number.isNaN(asked) ? Math.max(...searchEnds) || duration : asked);
