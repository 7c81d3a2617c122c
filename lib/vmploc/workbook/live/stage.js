// What the live figures are made of: controls, and a map with handles to drag.

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function labelled(parent, text, tag, properties) {
  const label = add(parent, "label");
  add(label, "span", { textContent: text });
  return add(label, tag, properties);
}

function slider(parent, text, [min, max, step, value]) {
  const input = labelled(parent, text, "input", { type: "range", min, max, step: "any", value, ariaLabel: text });
  const shown = add(input.parentNode, "output", { ariaHidden: "true" });
  input.show = () => (shown.value = +input.valueAsNumber.toFixed(2));
  input.step = step;
  input.addEventListener("input", input.show);
  input.show();
  return input;
}

// `changed` runs at most once a frame, however fast the pointer moves.
function onceAFrame(changed) {
  let due = false;
  return () => due || (due = requestAnimationFrame(() => ((due = false), changed())));
}

// A map of [left, right, bottom, top], drawn in metres. Its colours suit a light page and a dark one.
function stage(parent, [left, right, bottom, top], description) {
  const box = add(parent, "div", { className: "stage" }), scale = 1080 / (right - left), pixel = 1 / scale;
  const size = { width: 1080, height: Math.round(scale * (top - bottom)) };
  const canvas = add(box, "canvas", { ...size, role: "img", ariaLabel: description }), pen = canvas.getContext("2d");
  pen.setTransform(scale, 0, 0, -scale, -scale * left, scale * top);

  function stroke(colour, width, trace, { alpha = 1, fill = 0, dashed = false } = {}) {
    pen.beginPath();
    trace();
    pen.setLineDash(dashed ? [9 * pixel, 9 * pixel] : []);
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width * pixel, globalAlpha: fill });
    pen.fill();
    pen.globalAlpha = alpha;
    pen.stroke();
  }
  const line = (a, b, colour, width, look) => stroke(colour, width, () => (pen.moveTo(a.x, a.y), pen.lineTo(b.x, b.y)), look);
  const circle = (at, radius, colour, width, look) => stroke(colour, width, () => pen.arc(at.x, at.y, radius, 0, 7), look);

  function clear() {
    pen.clearRect(left, bottom, right - left, top - bottom);
    for (let x = 5 * Math.ceil(left / 5); x < right; x += 5) line({ x, y: bottom }, { x, y: top }, "#888", 1, { alpha: 0.2 });
    for (let y = 5 * Math.ceil(bottom / 5); y < top; y += 5) line({ x: left, y }, { x: right, y }, "#888", 1, { alpha: 0.2 });
  }

  // Each component as the disc that holds 95 % of it, the fainter the less it weighs.
  function belief(parts, colour, fill, dashed = false) {
    for (const part of parts) {
      const radius = Math.sqrt(5.991 * part.v);
      circle(part, radius, colour, 4, { alpha: Math.sqrt(part.w), fill: (fill * part.w) / Math.max(1, radius / 3), dashed });
    }
  }

  // A button that stands for a node {name, x, y, anchor}. A pointer or the arrow keys move it.
  function handle(node, colour, moved) {
    const button = add(box, "button", { className: node.anchor ? "anchor" : "mobile", type: "button" });
    add(button, "span", { textContent: node.name });
    button.style.setProperty("--own", colour);
    function put(x, y) {
      [node.x, node.y] = [Math.min(Math.max(x, left + 0.5), right - 0.5), Math.min(Math.max(y, bottom + 0.5), top - 0.5)];
      button.style.left = `${(100 * (node.x - left)) / (right - left)}%`;
      button.style.top = `${(100 * (top - node.y)) / (top - bottom)}%`;
      button.ariaLabel = `${node.name}, at ${node.x.toFixed(1)}, ${node.y.toFixed(1)} m. The arrow keys move it.`;
    }
    let grip;
    button.onpointerdown = (event) => {
      grip = { x: node.x, y: node.y, event };
      button.setPointerCapture(event.pointerId);
      button.focus({ preventScroll: true });
    };
    button.onpointermove = ({ clientX, clientY, pointerId }) => {
      if (!button.hasPointerCapture(pointerId)) return;
      const metres = (right - left) / canvas.getBoundingClientRect().width;
      put(grip.x + metres * (clientX - grip.event.clientX), grip.y - metres * (clientY - grip.event.clientY));
      moved();
    };
    button.onkeydown = (event) => {
      const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
      if (!way) return;
      event.preventDefault();
      put(node.x + way[0] / 4, node.y + way[1] / 4);
      moved();
    };
    put(node.x, node.y);
    return button;
  }
  return { pen, line, circle, clear, belief, handle };
}
