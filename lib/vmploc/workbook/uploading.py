"""A button that uploads files in pieces. Jupyter drops its connection at a message of over 10 MB."""

from typing import Any

import anywidget
import traitlets

from vmploc.files import limits


class Upload(anywidget.AnyWidget):
    """`value` has each file's `name` and `content`. Of a file that is too large, just too much is sent."""

    _esm = """
    function render({ model, el }) {
      const make = (tag, more) => el.appendChild(Object.assign(document.createElement(tag), more));
      const input = make("input", { type: "file", multiple: model.get("multiple"), hidden: true });
      const button = make("button", { className: "jupyter-button widget-button widget-upload" });
      const show = () => (button.textContent = `${model.get("description")} (${model.get("count")})`);
      button.onclick = () => input.click();
      input.onchange = async () => {
        const files = [...input.files], piece = 2 ** 20;
        button.textContent = "Uploading…";
        model.send({ names: files.map((file) => file.name) });
        for (const [number, file] of files.entries())
          for (let at = 0; at < Math.min(file.size, model.get("most") + 1); at += piece)
            model.send({ number }, undefined, [await file.slice(at, at + piece).arrayBuffer()]);
        model.send({});
        input.value = ""; // or choosing the same file again would be no change
        show();
      };
      model.on("change:count", show);
      show();
    }
    export default { render };
    """
    description, multiple = traitlets.Unicode().tag(sync=True), traitlets.Bool().tag(sync=True)
    count, most = traitlets.Int().tag(sync=True), traitlets.Int(limits.FILE_BYTES).tag(sync=True)
    value = traitlets.Any(())

    def __init__(self, **traits: Any) -> None:
        super().__init__(**traits)
        self._coming: list[dict[str, Any]] = []
        self.on_msg(self._received)
        self.observe(lambda _: setattr(self, "count", len(self.value)), "value")

    def _received(self, _: Any, message: dict[str, Any], buffers: list[Any]) -> None:
        if "names" in message:
            self._coming = [{"name": name, "content": bytearray()} for name in message["names"]]
        elif "number" in message:
            self._coming[message["number"]]["content"] += buffers[0]
        else:
            self.value, self._coming = tuple(self._coming), []
