// Each flight in three dimensions, through one camera. The projection is parallel, so a canvas can draw it.

const HOME = { turn: 0.5, rise: 0.6, zoom: 1, across: 0, down: 0 }; // The pan is in widths of the canvas.
const camera = { ...HOME };
const SUN = [-0.5, 0.5, Math.SQRT1_2];

// From a place to [across, down, away from the viewer].
function projection(flight, canvas) {
  const [lower, upper] = flight.bounds;
  const centre = lower.map((low, axis) => (low + upper[axis]) / 2);
  const [sinTurn, cosTurn, sinRise, cosRise] = [camera.turn, camera.rise].flatMap((a) => [Math.sin(a), Math.cos(a)]);
  const across = Math.hypot(upper[0] - lower[0], upper[1] - lower[1]);
  const down = across * sinRise + (upper[2] - lower[2]) * cosRise;
  const scale = camera.zoom * Math.min(canvas.width / across, canvas.height / down);
  return (place) => {
    if (place[0] === null) return place;
    const [x, y, z] = place.map((value, axis) => scale * (value - centre[axis]));
    const ahead = x * sinTurn + y * cosTurn;
    return [
      canvas.width * (0.5 + camera.across) + x * cosTurn - y * sinTurn,
      canvas.height / 2 + canvas.width * camera.down - ahead * sinRise - z * cosRise,
      ahead * cosRise - z * sinRise,
    ];
  };
}

// From 0, facing away from the sun, to 1.
function sunlight([a, b, , d]) {
  const [u, v] = [b, d].map((corner) => corner.map((value, axis) => value - a[axis]));
  const normal = [0, 1, 2].map((i) => u[(i + 1) % 3] * v[(i + 2) % 3] - u[(i + 2) % 3] * v[(i + 1) % 3]);
  return 0.5 + (0.5 * normal.reduce((sum, n, axis) => sum + n * SUN[axis], 0)) / (Math.hypot(...normal) || 1);
}

function terrainFaces(corners, picture) {
  const cells = corners.length - 1;
  const pen = new OffscreenCanvas(cells, cells).getContext("2d");
  pen.drawImage(picture, 0, 0, cells, cells);
  const pixels = pen.getImageData(0, 0, cells, cells).data;
  return corners.slice(1).flatMap((east, i) =>
    east.slice(1).map((_, j) => {
      const ring = [corners[i][j], east[j], east[j + 1], corners[i][j + 1]];
      const first = 4 * ((cells - 1 - j) * cells + i);
      const light = 130 * (sunlight(ring) - 0.65);
      return { ring, colour: `rgb(${[...pixels.slice(first, first + 3)].map((c) => c + light)})`, alpha: 1 };
    }),
  );
}

function zoneFaces({ outline, bottom, top }) {
  const walls = outline.map((from, i) => {
    const to = outline[(i + 1) % outline.length];
    return [[...from, bottom], [...to, bottom], [...to, top], [...from, top]];
  });
  return [...walls, outline.map((corner) => [...corner, top])].map((ring) => ({
    ring,
    colour: `hsl(217 12% ${22 + 42 * sunlight(ring)}%)`,
    alpha: 0.6,
  }));
}

function spaceView(index, canvas) {
  let flight = flights[index];
  const pen = canvas.getContext("2d");
  const zones = flight.zones.flatMap(zoneFaces);
  let wanted = null;
  let shown = null; // The last map stays until the next has been decoded.

  function mapAt(time) {
    const { url } = lastBefore(flight.maps, time, (map) => map.time);
    if (url !== wanted) {
      const picture = Object.assign(new Image(), { src: (wanted = url) });
      picture.onload = () => url === wanted && ((shown = { picture }), redraw());
    }
    return shown;
  }

  function drawFaces(faces, project) {
    const away = (ring) => ring.reduce((sum, point) => sum + point[2], 0) / ring.length;
    const drawn = faces.map((face) => ({ ...face, ring: face.ring.map(project) }));
    for (const { ring, colour, alpha } of drawn.sort((a, b) => away(b.ring) - away(a.ring))) {
      stroke(pen, ring, colour, 1, alpha, true);
      fill(pen, colour, alpha);
    }
  }

  function drawGround(map, project) {
    if (!map) return;
    if (flight.ground.length > 2) return drawFaces((map.faces ??= terrainFaces(flight.ground, map.picture)), project);
    const [[southWest, northWest], [, northEast]] = flight.ground.map((row) => row.map(project));
    const edge = (to) => [to[0] - northWest[0], to[1] - northWest[1]];
    pen.setTransform(...edge(northEast), ...edge(southWest), northWest[0], northWest[1]);
    Object.assign(pen, { globalAlpha: 1 }).drawImage(map.picture, 0, 0, 1, 1);
    pen.resetTransform();
  }

  function drawPresent(vehicle, now, project, pixel) {
    const point = project(vehicle.points[now]);
    const ring = vehicle.footprints[now]?.map(project) ?? [];
    for (const corner of ring) stroke(pen, [point, corner], FOOTPRINT, pixel, 4 / (8 + ring.length));
    stroke(pen, ring, FOOTPRINT, 2 * pixel, 1, true);
    fill(pen, FOOTPRINT, 0.25);
    if (point[0] !== null) drawVehicle(pen, point, vehicle.colour, 6 * pixel);
  }

  return (pageTime) => {
    flight = flights[index];
    const time = pageTime + flight.offset;
    const pixel = devicePixelRatio;
    Object.assign(canvas, { width: pixel * canvas.clientWidth, height: pixel * canvas.clientHeight });
    const project = projection(flight, canvas);
    const vehicles = vehiclesAt(flight, time);
    drawGround(mapAt(time), project);
    for (const [vehicle, , now] of vehicles) {
      for (const ring of pastFootprints(vehicle, now)) stroke(pen, ring.map(project), FOOTPRINT, pixel, 0.2, true);
    }
    for (const edge of flight.fence) stroke(pen, edge.map(project), "#9aa3b0", pixel, 0.6);
    drawFaces(zones, project);
    for (const [vehicle, , now] of vehicles) {
      drawPath(pen, vehicle.points.slice(0, now + 1).map(project), vehicle.colour, 1.6 * pixel);
      drawPlan(pen, vehicle, now, project, 1.6 * pixel);
    }
    flight.found.forEach(([t, ...place], i) => t <= time && drawFind(pen, project(place), i + 1, 11 * pixel));
    vehicles.forEach(([vehicle, , now]) => drawPresent(vehicle, now, project, pixel));
  };
}

document.querySelectorAll("canvas.space").forEach((canvas, index) => views.push(spaceView(index, canvas)));
