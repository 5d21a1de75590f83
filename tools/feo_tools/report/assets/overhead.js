// One flight from above, and its vehicles in words.

function overheadView(canvas) {
  let [flight] = flights;
  const pen = canvas.getContext("2d");
  [canvas.width, canvas.height] = flight.size;
  pen.setTransform(1, 0, 0, -1, 0, canvas.height);

  function drawPresent(vehicle, now) {
    const point = vehicle.points[now];
    const ring = vehicle.footprints[now];
    if (ring?.length) {
      stroke(pen, ring, FOOTPRINT, 4, 1, true);
      fill(pen, FOOTPRINT, 0.2);
      const centre = [0, 1].map((axis) => ring.reduce((sum, p) => sum + p[axis], 0) / ring.length);
      if (flight.gimbal) stroke(pen, [point, centre], FOOTPRINT, 4);
    }
    if (point[0] !== null) drawVehicle(pen, point, vehicle.colour, 11);
  }

  function describe(vehicle, index, now, time) {
    const [x, y, z, tilt, yaw] = vehicle.poses[now];
    const degrees = (angle) => `${Math.round((angle * 180) / Math.PI)}°`;
    const parts = [lastBefore(vehicle.phases, time, (phase) => phase[0])?.[1]];
    parts.push(x === null ? "not seen" : `x ${x.toFixed(2)} m, y ${y.toFixed(2)} m, z ${z.toFixed(2)} m`);
    if (flight.gimbal) parts.push(`tilt ${degrees(tilt)}, yaw ${degrees(yaw)}`);
    const line = document.createElement("span");
    line.style.color = vehicle.colour;
    line.textContent = `Vehicle ${index}: ${parts.join(", ")}`;
    return line;
  }

  return (time) => {
    [flight] = flights;
    const map = lastBefore(flight.maps, time, (item) => item.time);
    if (byId("map").src !== map.url) byId("map").src = map.url;
    const name = flight.belief ? "the belief" : `map ${map.version}`;
    byId("map-version").textContent = flight.maps.length > 1 ? `over ${name}` : "";
    const vehicles = vehiclesAt(flight, time);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    for (const [vehicle, , now] of vehicles) {
      pastFootprints(vehicle, now).forEach((ring) => stroke(pen, ring, FOOTPRINT, 1.5, 0.2, true));
      drawPath(pen, vehicle.points.slice(0, now + 1), vehicle.colour, 4);
      drawPlan(pen, vehicle, now, (point) => point, 4);
    }
    for (const [, x, y] of flight.detections.filter(([t]) => t <= time)) {
      stroke(pen, [[x - 9, y - 9], [x + 9, y + 9], [null], [x - 9, y + 9], [x + 9, y - 9]], "#ffffff", 3);
    }
    vehicles.forEach(([vehicle, , now]) => drawPresent(vehicle, now));
    flight.found.forEach(([t, ...place], index) => t <= time && drawFind(pen, place, index + 1, 32));
    byId("readout").replaceChildren(...vehicles.map((entry) => describe(...entry, time)));
  };
}

views.push(overheadView(byId("flight")));
