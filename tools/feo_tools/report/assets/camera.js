// Turning, panning and zooming the views in space, by mouse, fingers or keys.

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function turnCamera(across, down) {
  camera.turn += across;
  camera.rise = clamp(camera.rise + down, 0, Math.PI / 2);
  redraw();
}

function panCamera(across, down) {
  camera.across += across;
  camera.down += down;
  redraw();
}

// What is in the middle of the view stays there.
function zoomCamera(factor) {
  const applied = clamp(camera.zoom * factor, 0.5, 12) / camera.zoom;
  for (const key of ["zoom", "across", "down"]) camera[key] *= applied;
  redraw();
}

function resetCamera() {
  Object.assign(camera, HOME);
  redraw();
}

const ARROWS = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] };
const ZOOMS = { "+": 1.2, "=": 1.2, "-": 1 / 1.2 };

byId("reset").addEventListener("click", resetCamera);
for (const canvas of document.querySelectorAll("canvas.space")) {
  const pointers = new Map(); // where each finger or held mouse was last
  const listen = (type, listener) => canvas.addEventListener(type, listener, { passive: false });
  listen("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.clientX, event.clientY]);
  });
  listen("lostpointercapture", (event) => pointers.delete(event.pointerId));
  listen("pointermove", (event) => {
    const from = pointers.get(event.pointerId);
    if (!from) return;
    const to = [event.clientX, event.clientY];
    const [across, down] = [to[0] - from[0], to[1] - from[1]];
    pointers.set(event.pointerId, to);
    const other = [...pointers.values()].find((place) => place !== to);
    if (other) {
      const apart = ([x, y]) => Math.max(Math.hypot(x - other[0], y - other[1]), 1);
      zoomCamera(apart(to) / apart(from));
      panCamera(across / 2 / canvas.clientWidth, down / 2 / canvas.clientWidth);
    } else if (event.shiftKey || event.buttons > 1) {
      panCamera(across / canvas.clientWidth, down / canvas.clientWidth);
    } else {
      turnCamera(0.008 * across, 0.008 * down);
    }
  });
  // One finger may scroll the page, but two belong to the view.
  listen("touchmove", (event) => event.targetTouches.length > 1 && event.cancelable && event.preventDefault());
  listen("contextmenu", (event) => event.preventDefault());
  listen("dblclick", resetCamera);
  listen("wheel", (event) => {
    // Until the view is clicked, the wheel scrolls the page. A touchpad sends a pinch with the Control key.
    if (document.activeElement !== canvas && !event.ctrlKey) return;
    event.preventDefault();
    zoomCamera(Math.exp((event.ctrlKey ? -0.005 : -0.001) * event.deltaY));
  });
  listen("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || !(event.key in ARROWS || event.key in ZOOMS)) return;
    event.preventDefault();
    if (event.key in ZOOMS) zoomCamera(ZOOMS[event.key]);
    else (event.shiftKey ? panCamera : turnCamera)(...ARROWS[event.key]);
  });
}
