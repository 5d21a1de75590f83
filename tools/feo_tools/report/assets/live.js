// Follows a flight in progress. Every answer stands alone, so a late, slow or reloaded page misses nothing.

const RECENT_EVERY_MS = 150;
const WHOLE_EVERY_MS = 1000;
const PATIENCE_MS = 10000;
const TRACK = ["times", "points", "poses", "footprints"];
let recent = { vehicles: [], duration };
let parts = {};

const follow = Object.assign(document.createElement("button"), { id: "follow", textContent: "Now" });
const lost = Object.assign(document.createElement("p"), { id: "lost", className: "notice", hidden: true });
byId("play").after(follow);
document.querySelector("header").after(lost);
document.querySelector(".maps > .card").after(document.querySelector(".figures")); // The flight comes first.
follow.addEventListener("click", () => {
  pause();
  isTimeChosen = false;
  history.replaceState(null, "", location.pathname);
  update();
});

function update() {
  duration = Math.max(duration, recent.duration);
  recent.vehicles.forEach((news, index) => {
    const vehicle = flights[0].vehicles[index];
    const known = news.times.findLastIndex((time) => time <= vehicle.times.at(-1));
    for (const key of TRACK) vehicle[key].push(...news[key].slice(known + 1));
    Object.assign(vehicle, { phases: news.phases, plan: news.plan });
  });
  follow.disabled = !isTimeChosen;
  if (isTimeChosen) redraw();
  else show(duration);
}

function takeWhole(whole) {
  ({ duration, flights } = whole.data);
  for (const element of document.querySelectorAll("[data-part]")) {
    const name = element.dataset.part;
    if (whole.parts[name] !== parts[name]) element.innerHTML = whole.parts[name]; // escaped by the server
  }
  parts = whole.parts;
}

function showLost() {
  lost.textContent = recent.is_over
    ? "The flight is over, and its live view has closed."
    : "The connection is lost, so this page is out of date. It will carry on when the connection returns.";
  document.querySelector(".outcome.live")?.replaceWith(
    Object.assign(document.createElement("span"), { className: "outcome unknown", textContent: "not connected" }),
  );
  parts = {};
}

async function poll(path, everyMs, take) {
  for (;;) {
    let answer = null;
    try {
      if (!document.hidden) answer = await (await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
    } catch {
      lost.hidden = false;
      showLost();
    }
    if (answer) {
      if (answer.flight !== data.flight) return location.reload();
      lost.hidden = true;
      take(answer);
      update();
    }
    await new Promise((done) => setTimeout(done, answer && !recent.is_over ? everyMs : WHOLE_EVERY_MS));
  }
}

update();
poll("recent", RECENT_EVERY_MS, (answer) => (recent = answer));
poll("whole", WHOLE_EVERY_MS, takeWhole);
