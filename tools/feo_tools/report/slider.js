// Draws the flight up to the slider's time, and moves the cursor of every chart there.
"use strict";

const byId = (id) => document.getElementById(id);
const flight = JSON.parse(byId("data").textContent);
const slider = byId("time");
const canvas = byId("flight");
const pen = canvas.getContext("2d");
const FOOTPRINT = "#ffe066";
const FOOTPRINT_EVERY_S = Math.max(1, flight.duration / 150);
const PLAY_SPEED = Math.max(1, flight.duration / 30);
let playing = null;

function lastBefore(items, time, timeOf) {
  return items.findLast((item) => timeOf(item) <= time) ?? items[0];
}

function stroke(points, colour, width, alpha = 1, closed = false) {
  pen.beginPath();
  let drawing = false;
  for (const [x, y] of points) {
    if (x !== null) drawing ? pen.lineTo(x, y) : pen.moveTo(x, y);
    drawing = x !== null;
  }
  if (closed) pen.closePath();
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha, lineJoin: "round" });
  pen.stroke();
}

function drawPast(vehicle, now) {
  let due = 0;
  for (let i = 0; i < now; i++) {
    if (vehicle.footprints[i] && vehicle.times[i] >= due) {
      stroke(vehicle.footprints[i], FOOTPRINT, 1.5, 0.2, true);
      due = vehicle.times[i] + FOOTPRINT_EVERY_S;
    }
  }
  const long = flight.duration > 300;
  stroke(vehicle.points.slice(0, now + 1), vehicle.colour, long ? 1.5 : 4, long ? 0.3 : 0.8);
  stroke(vehicle.points.slice(Math.max(now - 30, 0), now + 1), vehicle.colour, 7);
}

function drawPresent(vehicle, now) {
  const point = vehicle.points[now];
  const outline = vehicle.footprints[now];
  if (outline?.length) {
    stroke(outline, FOOTPRINT, 4, 1, true);
    Object.assign(pen, { fillStyle: FOOTPRINT, globalAlpha: 0.2 }).fill();
    const centre = [0, 1].map((axis) => outline.reduce((sum, p) => sum + p[axis], 0) / outline.length);
    if (flight.gimbal) stroke([point, centre], FOOTPRINT, 4);
  }
  if (point[0] === null) return;
  pen.beginPath();
  pen.arc(...point, 12, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: vehicle.colour, strokeStyle: "#0d0f16", lineWidth: 4, globalAlpha: 1 });
  pen.fill();
  pen.stroke();
}

function describe(vehicle, index, now, time) {
  const [x, y, z, tilt, yaw] = vehicle.poses[now];
  const degrees = (angle) => `${Math.round((angle * 180) / Math.PI)}°`;
  const parts = [lastBefore(vehicle.phases, time, (phase) => phase[0])[1]];
  parts.push(x === null ? "not seen" : `x ${x.toFixed(2)} m, y ${y.toFixed(2)} m, z ${z.toFixed(2)} m`);
  if (flight.gimbal) parts.push(`tilt ${degrees(tilt)}, yaw ${degrees(yaw)}`);
  const line = document.createElement("span");
  line.style.color = vehicle.colour;
  line.textContent = `Vehicle ${index}: ${parts.join(", ")}`;
  return line;
}

function show(time) {
  slider.value = time;
  byId("clock").textContent = `${time.toFixed(1)} s`;
  const map = lastBefore(flight.maps, time, (item) => item.time);
  if (byId("map").src !== map.url) byId("map").src = map.url;
  byId("map-version").textContent = flight.maps.length > 1 ? `over map ${map.version}` : "";
  const seen = flight.vehicles
    .map((vehicle, index) => [vehicle, index, Math.max(vehicle.times.findLastIndex((t) => t <= time), 0)])
    .filter(([vehicle]) => vehicle.times.length);
  pen.clearRect(0, 0, canvas.width, canvas.height);
  seen.forEach(([vehicle, , now]) => drawPast(vehicle, now));
  for (const [, x, y] of flight.detections.filter(([t]) => t <= time)) {
    stroke([[x - 9, y - 9], [x + 9, y + 9], [null], [x - 9, y + 9], [x + 9, y - 9]], "#ffffff", 3);
  }
  for (const [, x, y] of flight.found.filter(([t]) => t <= time)) {
    pen.beginPath();
    pen.arc(x, y, 30, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: "#5fd787", lineWidth: 7, globalAlpha: 1 }).stroke();
  }
  seen.forEach(([vehicle, , now]) => drawPresent(vehicle, now));
  byId("readout").replaceChildren(...seen.map((entry) => describe(...entry, time)));
  for (const chart of document.querySelectorAll("svg.timed")) {
    const shift = ((chart.dataset.right - chart.dataset.left) * time) / flight.duration;
    chart.querySelector(".cursor").setAttribute("transform", `translate(${shift} 0)`);
  }
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play() {
  const from = slider.valueAsNumber < flight.duration - 0.05 ? slider.valueAsNumber : 0;
  const started = performance.now();
  const step = () => {
    const time = from + (PLAY_SPEED * (performance.now() - started)) / 1000;
    show(Math.min(time, flight.duration));
    if (time < flight.duration) playing = requestAnimationFrame(step);
    else pause();
  };
  byId("play").textContent = "Pause";
  step();
}

function seek(time) {
  pause();
  show(Math.min(Math.max(time, 0), flight.duration));
}

function seekToPointer(event) {
  if (event.buttons !== 1) return;
  const chart = event.currentTarget;
  const box = chart.getBoundingClientRect();
  const x = ((event.clientX - box.left) * chart.viewBox.baseVal.width) / box.width;
  seek((flight.duration * (x - chart.dataset.left)) / (chart.dataset.right - chart.dataset.left));
}

[canvas.width, canvas.height] = flight.size;
slider.max = flight.duration;
slider.addEventListener("input", () => seek(slider.valueAsNumber));
byId("play").addEventListener("click", () => (playing === null ? play() : pause()));
for (const chart of document.querySelectorAll("svg.timed")) {
  chart.addEventListener("pointerdown", seekToPointer);
  chart.addEventListener("pointermove", seekToPointer);
}

// Open at the end of the search, where there is most to see, or at the time in the address: report.html#12.5
const searchEnds = flight.vehicles.map((v) => v.times[v.footprints.findLastIndex(Boolean)] ?? 0);
const asked = parseFloat(location.hash.slice(1));
seek(Number.isNaN(asked) ? Math.max(...searchEnds) || flight.duration : asked);
