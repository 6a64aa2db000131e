// The Design page's map. The server holds the layout, and this sends it each edit in metres.
"use strict";

(() => {
  const map = document.getElementById("design-map");
  const MARGIN = 26;
  const MOST_NAMED = 80;
  const AREAS = { habitat: "Habitat", no_go: "No-go area: animals, but no cameras" };
  const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  let scene, view, held;

  function add(parent, tag, attributes, text) {
    const element = document.createElementNS(map.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text ?? "";
    return parent.appendChild(element);
  }

  const onScreen = (x, y) => [view.left + x * view.scale, view.top - y * view.scale];

  function onGround({ clientX, clientY }) {
    const box = map.getBoundingClientRect();
    return {
      x: (clientX - box.left - view.left) / view.scale,
      y: (view.top - clientY + box.top) / view.scale,
    };
  }

  function draw() {
    const { width, height } = map.getBoundingClientRect();
    if (!scene) map.replaceChildren();
    if (!scene || !width || held) return;
    const [west, south, east, north] = scene.bounds;
    const scale = Math.min((width - 2 * MARGIN) / (east - west), (height - 2 * MARGIN) / (north - south));
    view = {
      scale,
      left: (width - (west + east) * scale) / 2,
      top: (height + (south + north) * scale) / 2,
    };
    const focused = document.activeElement.dataset.name;
    map.replaceChildren();
    for (const area of ["habitat", "no_go"]) {
      const rings = scene[area].map((ring) => `M${ring.map((xy) => onScreen(...xy)).join("L")}Z`);
      add(add(map, "path", { class: area, d: rings.join("") }), "title", {}, AREAS[area]);
    }
    if (scene.no_go.length) {
      const [xs, ys] = [0, 1].map((axis) => scene.no_go[0].map((xy) => xy[axis]));
      const middle = (values) => values.reduce((a, b) => a + b) / values.length;
      const [x, y] = onScreen(middle(xs), middle(ys));
      add(map, "text", { x, y, "text-anchor": "middle" }, "no-go");
    }
    drawKey(width, height);
    for (const [name, x, y, inside] of scene.cameras) {
      const camera = add(map, "g", {
        class: inside ? "camera" : "camera outside",
        transform: `translate(${onScreen(x, y)})`,
        tabindex: 0,
        "aria-label": `Camera ${name}`,
        "data-name": name,
      });
      add(camera, "circle", { class: "grip", r: 10 });
      add(camera, "circle", { class: "dot", r: 5 });
      add(camera, "text", { y: -7, "text-anchor": "middle" }, name);
      if (name === focused) camera.focus({ preventScroll: true });
    }
    map.classList.toggle("crowded", scene.cameras.length > (MOST_NAMED * width) / 900);
  }

  function drawKey(width, height) {
    const most = width / 5 / view.scale;
    const power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((step) => step * power <= most);
    add(map, "path", { class: "scale", d: `M12,${height - 14}v5h${metres * view.scale}v-5` });
    add(map, "text", { x: 12, y: height - 19 }, `${metres / 1000} km`);
    const r = scene.range_radius * view.scale;
    add(map, "circle", { class: "range", cx: width - r - 12, cy: height - r - 22, r });
    add(map, "text", { x: width - 10, y: height - 8, "text-anchor": "end" }, "one home range");
  }

  const edit = (action, more) => send("design-edit", { action, ...more });

  map.addEventListener("pointerdown", (event) => {
    const camera = event.target.closest(".camera");
    if (!camera || event.button || map.dataset.tool === "remove") return;
    held = { camera, x: event.clientX, y: event.clientY, moved: false };
    camera.setPointerCapture(event.pointerId);
  });

  map.addEventListener("pointermove", (event) => {
    if (!held) return;
    held.moved ||= Math.hypot(event.clientX - held.x, event.clientY - held.y) > 3;
    const { x, y } = onGround(event);
    if (held.moved) held.camera.setAttribute("transform", `translate(${onScreen(x, y)})`);
  });

  map.addEventListener("lostpointercapture", () => (held = null));

  map.addEventListener("pointerup", (event) => {
    if (!view || event.button) return;
    const name = event.target.closest(".camera")?.dataset.name;
    if (held?.moved) edit("move", { name, ...onGround(event) });
    else if (name && map.dataset.tool === "remove") edit("remove", { name });
    else if (!name && map.dataset.tool === "add") edit("add", onGround(event));
  });

  map.addEventListener("keydown", (event) => {
    const [name, x, y] = scene.cameras.find(([name]) => name === event.target.dataset.name) ?? [];
    const step = KEYS[event.key]?.map((sign) => (5 * sign) / view.scale);
    if (!name || !(step || ["Delete", "Backspace"].includes(event.key))) return;
    event.preventDefault();
    edit(step ? "move" : "remove", step ? { name, x: x + step[0], y: y + step[1] } : { name });
  });

  const tools = document.querySelectorAll("button[data-tool]");
  for (const button of tools) {
    button.addEventListener("click", () => {
      map.dataset.tool = button.dataset.tool;
      for (const other of tools) other.setAttribute("aria-pressed", other === button);
    });
  }

  new ResizeObserver(draw).observe(map.parentElement);
  Shiny.addCustomMessageHandler("design-map", (message) => {
    scene = message.scene;
    draw();
  });
})();
