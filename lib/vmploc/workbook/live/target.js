// One mobile's target (2.13), from two anchors or three, with the beliefs that VMP and B-VMP fit to it.

const logTarget = (at, prior, terms) =>
  -(gap(at, prior) ** 2) / (2 * prior.v) - sum(terms, (term) => (term.d - gap(at, term)) ** 2 / (2 * term.std ** 2));

function liveTarget(root, { nodes, prior, bounds, colours, ...start }) {
  const controls = add(root, "div", { className: "controls" }), [left, right, bottom, top] = bounds;
  const std = slider(controls, "Noise σ (m)", [0.2, 2, 0.1, start.std]);
  const third = labelled(controls, "It hears the third anchor", "input", { type: "checkbox", checked: start.third });
  const tooLong = slider(controls, "That range is too long by (m)", [0, 6, 0.1, start.too_long]);
  const thirdStd = slider(controls, "That range's σ (m)", [0.2, 4, 0.1, start.third_std]);
  const map = stage(root, bounds, "The target as a shade, with the beliefs of VMP and B-VMP as circles");
  const said = [0, 1].map(() => add(root, "p"));
  add(root, "p", { className: "key", textContent: start.key });
  const shade = new OffscreenCanvas(180, 140), pixels = new ImageData(shade.width, shade.height);

  function draw() {
    const terms = nodes.slice(0, 2 + third.checked).map(({ x, y }, k) => ({
      w: 1, x, y, v: 0,
      d: gap({ x, y }, nodes[3]) + (k === 2 ? tooLong.valueAsNumber : 0),
      std: (k === 2 ? thirdStd : std).valueAsNumber,
    }));
    const levels = Array.from({ length: shade.width * shade.height }, (_, cell) => logTarget({
      x: left + (((cell % shade.width) + 0.5) / shade.width) * (right - left),
      y: bottom + ((Math.floor(cell / shade.width) + 0.5) / shade.height) * (top - bottom),
    }, prior, terms));
    const peak = least(levels, (level) => -level);
    levels.forEach((level, cell) => pixels.data.set([0, 158, 115, 255 * Math.exp((level - peak) / 2)], 4 * cell));
    shade.getContext("2d").putImageData(pixels, 0, 0);
    map.clear();
    map.pen.globalAlpha = 1;
    map.pen.drawImage(shade, left, bottom, right - left, top - bottom);
    for (const term of terms) map.circle(term, term.d, "#888", 1.5, { dashed: true });
    for (const [name, components] of [["B-VMP", 2], ["VMP", 1]]) { // the dashed one on top
      const parts = bestBelief(prior, terms, components);
      map.belief(parts, colours[name], 0, components === 1);
      said[components - 1].textContent = `${name} believes ${inWords(parts)}.`;
    }
    tooLong.disabled = thirdStd.disabled = !third.checked;
  }

  const changed = (controls.oninput = onceAFrame(draw));
  for (const node of nodes) map.handle(node, node.colour, changed);
  draw();
}

function mount(element, setting) {
  const root = add(element, "div", { className: "vmploc-live" });
  root.dataset.lmSuppressShortcuts = "true"; // or JupyterLab would take the arrow keys
  ({ floor: liveFloor, target: liveTarget })[setting.figure](root, structuredClone(setting));
}
