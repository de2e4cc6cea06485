// Draws the charts, keeps the page up to date, and says so when it cannot.
"use strict";

(() => {
  const PAUSE = 2000, PATIENCE = 10000;
  const [overview, alarm, attention] = ["overview", "alarm", "attention"].map((id) => document.getElementById(id));
  const timeline = document.querySelector("#timeline .plot");
  let heard = new Date();

  function draw() {
    for (const plot of document.querySelectorAll(".plot")) {
      const { width } = plot.getBoundingClientRect();
      if (width) Charts.draw(plot, Math.floor(width));
    }
    if (timeline?.on && !timeline.dataset.listening) {
      timeline.dataset.listening = "yes";
      timeline.on("plotly_click", ({ points: [{ customdata }] }) => {
        const mark = Charts.of(timeline).lanes.flatMap((lane) => lane.marks).find((one) => one.number === customdata);
        if (mark) location.assign(mark.link);
      });
    }
  }

  function say(...parts) {
    if (alarm.textContent !== parts.map((part) => part?.textContent ?? part ?? "").join("")) alarm.replaceChildren(...parts.filter(Boolean));
    alarm.hidden = !parts[0];
  }

  function show(news) {
    say(news.alarm);
    attention.textContent = news.attention.toLocaleString("en");
    attention.hidden = !news.attention;
    if (!news.version) return;
    const unfolded = new Set([...overview.querySelectorAll("details[open]")].map((one) => one.dataset.key));
    const focused = overview.contains(document.activeElement) ? document.activeElement.href : null;
    overview.innerHTML = news.html; // the server has escaped it
    overview.dataset.version = news.version;
    for (const one of overview.querySelectorAll("details")) one.open = unfolded.has(one.dataset.key);
    [...overview.querySelectorAll("a")].find((link) => link.href === focused)?.focus({ preventScroll: true });
    document.title = `${overview.querySelector("h1").textContent} · Mainswatch`;
    timeline.parentElement.hidden = !news.timeline;
    if (news.timeline) Charts.replace(timeline, news.timeline);
    draw();
  }

  async function poll() {
    const query = overview ? new URLSearchParams({ ...overview.dataset }) : "";
    let trouble = "The console has lost its server.";
    try {
      const answer = await fetch(`/now?${query}`, { signal: AbortSignal.timeout(PATIENCE) });
      if (answer.status === 401) {
        const next = new URLSearchParams({ next: location.pathname + location.search });
        const link = Object.assign(document.createElement("a"), { href: `/login?${next}`, textContent: "Log in again" });
        document.body.classList.add("stale");
        return say("Your session has ended, so this page no longer updates. ", link);
      }
      const news = await answer.json();
      if (answer.ok) {
        show(news);
        [heard, trouble] = [new Date(), null];
      } else trouble = news.detail;
    } catch {
      // `trouble` says it
    }
    document.body.classList.toggle("stale", Boolean(trouble));
    if (trouble) say(`${trouble} What you see is from ${heard.toLocaleString()}, and may be out of date. Trying again.`);
    setTimeout(poll, PAUSE);
  }

  document.addEventListener("click", ({ target }) => {
    if (!target.matches("[data-copy]")) return;
    const code = target.previousElementSibling;
    getSelection().selectAllChildren(code);
    navigator.clipboard?.writeText(code.textContent).then(() => "Copied", () => "Press Ctrl+C").then((text) => (target.textContent = text));
  });
  addEventListener("resize", draw);
  setTimeout(poll, PAUSE);
  draw();
})();
