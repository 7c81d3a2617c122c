// A whole floor. The true places make the ranges, and the methods get only those.

const METHODS = {
  vmp: { label: "VMP", last: 30, seconds: 0.6, run: (radios, prior) => passMessages(radios, prior, 1) },
  bvmp: { label: "B-VMP", last: 30, seconds: 0.6, run: (radios, prior) => passMessages(radios, prior, 2) },
  dgn: { label: "dgn, from a plain start", last: 100, seconds: 0.2, run: descend },
};

// Each pair keeps its `luck` and its `noise`, so that a small move makes a small change.
function measure(nodes, pairs, reach, std) {
  const radios = nodes.map(({ anchor, x, y }) => ({ place: anchor ? { x, y } : null, links: [] }));
  for (const { a, b, luck, noise } of pairs) {
    const length = gap(nodes[a], nodes[b]), d = length + std * noise;
    if (luck >= Math.exp(-(length ** 2) / (2 * reach ** 2))) continue; // equation 5.1
    radios[a].links.push({ to: b, d, std });
    radios[b].links.push({ to: a, d, std });
  }
  return radios;
}

const meanOf = (parts) => ({ x: sum(parts, (part) => part.w * part.x), y: sum(parts, (part) => part.w * part.y) });
const inWords = (parts) => parts
  .map(({ w, x, y, v }) => `(${x.toFixed(1)}, ${y.toFixed(1)}) m, variance ${v.toFixed(2)} m²${w < 1 ? `, weight ${w.toFixed(2)}` : ""}`)
  .join("; and ");

function liveFloor(root, { nodes, pairs, prior, bounds, ...start }) {
  const [buttons, sliders] = [0, 1].map(() => add(root, "div", { className: "controls" }));
  const method = labelled(buttons, "Method", "select", { ariaLabel: "Method" });
  for (const [value, { label }] of Object.entries(METHODS)) add(method, "option", { value, textContent: label });
  method.value = start.method;
  const [play, step, redraw] = ["Play", "Step", "Measure again"].map((textContent) => add(buttons, "button", { textContent }));
  const round = slider(sliders, "Round", [0, METHODS[start.method].last, 1, start.round]);
  const std = slider(sliders, "Noise σ (m)", [0.05, Math.max(3, start.std), 0.01, start.std]);
  const reach = slider(sliders, "Radio range (m)", [1, Math.max(30, start.reach), 0.5, start.reach]);
  const map = stage(root, bounds, "A simulated floor, with each mobile's belief as a disc");
  const [score, said] = [0, 1].map(() => add(root, "p"));
  add(root, "p", { className: "key", textContent: start.key });
  let radios, run, history, chosen = nodes.findIndex((node) => !node.anchor), frame = 0;
  let underWay = false; // until then, Play begins at the start and not at the round that is shown

  function draw(travelled = 0) {
    const now = round.valueAsNumber, mobiles = nodes.flatMap((node, own) => (node.anchor ? [] : [own]));
    while (history.length <= now) history.push(run.next().value);
    const beliefs = history[now];
    map.clear();
    radios.forEach(({ links }, own) => links.forEach(({ to, d }) => {
      const from = nodes[own], { x, y } = nodes[to];
      if (own < to) map.line(from, nodes[to], "#888", 1.5, { alpha: 0.35 });
      if (own === chosen) map.circle(meanOf(beliefs[to]), Math.abs(d), nodes[to].colour, 1.5, { alpha: 0.7, dashed: true });
      const on = { x: from.x + travelled * (x - from.x), y: from.y + travelled * (y - from.y) };
      if (travelled && !nodes[to].anchor && (!from.anchor || !now)) map.circle(on, 0.17, from.colour, 1, { fill: 1 });
    }));
    for (const own of mobiles) {
      map.belief(beliefs[own], nodes[own].colour, 0.3);
      map.line(nodes[own], meanOf(beliefs[own]), nodes[own].colour, 4);
    }
    const error = sum(mobiles, (own) => gap(nodes[own], meanOf(beliefs[own]))) / mobiles.length;
    score.textContent = `Simulated. Round ${now}: the mean error is ${error.toFixed(2)} m.`;
    const sent = method.value !== "dgn" ? "that" : now < FLOODING ? "its paths to the anchors" : "its place in each of 11 copies";
    said.textContent = `${nodes[chosen].name} believes ${inWords(beliefs[chosen])}, and broadcasts ${sent}.`;
    round.show();
  }

  function restart() {
    radios = measure(nodes, pairs, reach.valueAsNumber, std.valueAsNumber);
    [run, history] = [METHODS[method.value].run(radios, prior), []];
    draw();
  }

  function pause() {
    cancelAnimationFrame(frame);
    [frame, play.textContent] = [0, "Play"];
  }

  // The messages travel, and then the beliefs change.
  function advance(goOn) {
    const begun = performance.now();
    if (round.value === round.max || (goOn && !underWay)) round.value = 0;
    underWay = true;
    frame = requestAnimationFrame(function tick() {
      const travelled = (performance.now() - begun) / (1000 * METHODS[method.value].seconds);
      if (travelled < 1) frame = requestAnimationFrame(tick);
      else {
        round.stepUp();
        if (goOn && round.value !== round.max && root.isConnected) advance(true);
        else pause();
      }
      draw(travelled < 1 ? travelled : 0);
    });
  }

  const changed = onceAFrame(restart);
  nodes.forEach((node, own) => {
    map.handle(node, node.colour, changed).onfocus = () => node.anchor || ((chosen = own), draw());
  });
  std.oninput = reach.oninput = changed;
  round.oninput = () => (pause(), (underWay = true), draw());
  method.oninput = () => {
    const share = round.value / round.max;
    round.max = METHODS[method.value].last;
    [round.value, underWay] = [Math.round(share * round.max), false];
    restart();
  };
  play.onclick = () => {
    const wasPlaying = play.textContent === "Pause";
    pause();
    if (wasPlaying) return draw();
    play.textContent = "Pause";
    advance(true);
  };
  step.onclick = () => {
    if (frame) round.stepUp(); // the step that was under way
    pause();
    advance(false);
  };
  redraw.onclick = () => {
    const key = Math.random() * 2 ** 31;
    pairs.forEach((pair, number) => Object.assign(pair, { luck: Math.random(), noise: normal(key, number) }));
    restart();
  };
  restart();
}
