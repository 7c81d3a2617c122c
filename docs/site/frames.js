// A notebook's slider without a kernel: it plays pictures that were drawn when the site was built.

function mountFrames(element, { folder, controls }) {
  const picture = element.querySelector("img"), about = picture.alt;
  const root = element.insertBefore(add(element, "div", { className: "vmploc-live" }), picture);
  const row = add(root, "div", { className: "controls" });
  let current = 0, timer = 0;

  function show(moved) {
    current = moved;
    inputs.forEach((input, k) => {
      if (k !== moved) input.value = controls[k].start;
      input.ariaValueText = input.nextSibling.value = controls[k].values[input.value];
    });
    picture.src = `${folder}/${controls[moved].files[inputs[moved].value]}`;
    picture.alt = `${about}. ${controls[moved].label}: ${inputs[moved].ariaValueText}`;
  }

  function pause() {
    clearInterval(timer);
    [timer, play.textContent] = [0, "Play"];
  }

  const inputs = controls.map(({ label, values, start, files }, k) => {
    const input = slider(row, label, [0, values.length - 1, 1, start]);
    input.oninput = () => (pause(), show(k));
    input.onfocus = () => files.forEach((file) => (new Image().src = `${folder}/${file}`)); // ahead of the drag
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
  if (controls.length > 1) add(root, "p", { className: "key", textContent: "On this page, one control moves at a time." });
  show(0);
}

document.addEventListener("DOMContentLoaded", () => {
  for (const element of document.querySelectorAll("[data-frames]")) mountFrames(element, JSON.parse(element.dataset.frames));
  for (const element of document.querySelectorAll("[data-live]")) {
    element.replaceChildren();
    mount(element, JSON.parse(element.dataset.live));
  }
});
