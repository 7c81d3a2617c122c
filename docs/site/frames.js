// A notebook's slider without a kernel: it plays pictures that were drawn when the site was built.

function mountFrames(element, { stem, controls }) {
  const picture = element.querySelector("img"), about = picture.alt;
  const root = element.insertBefore(add(element, "div", { className: "vmploc-live" }), element.firstChild);
  const row = add(root, "div", { className: "controls" });
  let current = 0, timer = 0;
  picture.onload = () => picture.style.setProperty("--natural", `${picture.naturalWidth}px`); // frames differ

  const file = (stops) => `${stem}-${stops.join("-")}.png`;

  function show(moved) {
    current = moved;
    inputs.forEach((input, k) => (input.ariaValueText = input.nextSibling.value = controls[k].values[input.value]));
    picture.src = file(inputs.map((input) => input.value));
    picture.alt = [about, ...inputs.map((input) => `${input.ariaLabel}: ${input.ariaValueText}`)].join(". ");
  }

  // The pictures that a drag of one control can reach.
  function preload(moved) {
    controls[moved].values.forEach((_, stop) => {
      new Image().src = file(inputs.map((input, k) => (k === moved ? stop : input.value)));
    });
  }

  function pause() {
    clearInterval(timer);
    [timer, play.textContent] = [0, "Play"];
  }

  const inputs = controls.map(({ label, values, start }, k) => {
    const input = slider(row, label, [0, values.length - 1, 1, start]);
    input.oninput = () => (pause(), show(k));
    input.onfocus = () => preload(k);
    return input;
  });
  const play = add(row, "button", { textContent: "Play" });
  play.onclick = () => {
    if (timer) return pause();
    play.textContent = "Pause";
    timer = setInterval(() => {
      inputs[current].value = (inputs[current].valueAsNumber + 1) % controls[current].values.length;
      show(current);
    }, 600);
  };
  show(0);
}

document.addEventListener("DOMContentLoaded", () => {
  for (const element of document.querySelectorAll("[data-frames]")) mountFrames(element, JSON.parse(element.dataset.frames));
  for (const element of document.querySelectorAll("[data-live]")) {
    element.replaceChildren();
    mount(element, JSON.parse(element.dataset.live));
  }
});
