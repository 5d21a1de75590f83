// The page's data, and the drawing that the views share. Places are in drawing units, with z up.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
let { duration, flights } = data; // A live page replaces these as the flight goes on.
const views = []; // each is called with the page's time, and draws itself
const FOOTPRINT = "#ffe066";
const FIND = "#5fd787";

function lastBefore(items, time, timeOf) {
  return items.findLast((item) => timeOf(item) <= time) ?? items[0];
}

// For each vehicle that was recorded: itself, its number, and its last sample up to that time.
function vehiclesAt(flight, time) {
  return flight.vehicles
    .map((vehicle, index) => [vehicle, index, Math.max(vehicle.times.findLastIndex((t) => t <= time), 0)])
    .filter(([vehicle]) => vehicle.times.length);
}

function pastFootprints(vehicle, now) {
  let due = -Infinity;
  return vehicle.footprints.slice(0, now).filter((ring, i) => {
    if (!ring || vehicle.times[i] < due) return false;
    due = vehicle.times[i] + Math.max(1, duration / 150);
    return true;
  });
}

// A point whose x is null lifts the pen.
function stroke(pen, points, colour, width, alpha = 1, closed = false) {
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

function fill(pen, colour, alpha = 1) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha }).fill();
}

function circle(pen, [x, y], radius, colour, width) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, globalAlpha: 1 }).stroke();
}

function drawPath(pen, points, colour, width) {
  const long = duration > 300;
  stroke(pen, points, colour, long ? 0.4 * width : width, long ? 0.3 : 0.8);
  stroke(pen, points.slice(-30), colour, 1.75 * width);
}

// Only the newest plan is known, so it is drawn only at the present.
function drawPlan(pen, vehicle, now, project, width) {
  if (!vehicle.plan || now < vehicle.times.length - 1) return;
  pen.setLineDash([3 * width, 2 * width]);
  stroke(pen, [vehicle.points[now], ...vehicle.plan].map(project), vehicle.colour, width, 0.9);
  pen.setLineDash([]);
}

function drawFind(pen, point, number, radius) {
  circle(pen, point, radius, "#0d0f16", 0.45 * radius);
  circle(pen, point, radius, FIND, 0.25 * radius);
  const { x, y } = pen.getTransform().transformPoint({ x: point[0], y: point[1] });
  pen.save();
  pen.resetTransform();
  Object.assign(pen, { font: `bold ${1.5 * radius}px sans-serif`, fillStyle: FIND, strokeStyle: "#0d0f16" });
  pen.strokeText(number, x + 1.2 * radius, y - 0.6 * radius);
  pen.fillText(number, x + 1.2 * radius, y - 0.6 * radius);
  pen.restore();
}

function drawVehicle(pen, point, colour, radius) {
  circle(pen, point, radius, "#0d0f16", 0.6 * radius);
  fill(pen, colour);
}
