// Buttons, lists and files on their way to the server, and reports at their full height.
"use strict";

function send(name, value) {
  Shiny.setInputValue(name, value, { priority: "event" });
}

function contentOf(file) {
  return new Promise((resolve) => {
    const reader = new FileReader();
    // A folder cannot be read, and the server then names it as left out.
    reader.onloadend = () => resolve((reader.result || "").split(";base64,")[1] || "");
    reader.readAsDataURL(file);
  });
}

async function upload(input, files) {
  if (!files.length) return;
  const fits = files.reduce((sum, file) => sum + file.size, 0) <= Number(input.dataset.limit);
  const described = files.map(async (file) => ({
    name: file.name,
    size: file.size,
    content: fits ? await contentOf(file) : "",
  }));
  send(input.dataset.upload, await Promise.all(described));
  input.value = ""; // so that the same file can be chosen again, once it is mended
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button[data-send]");
  if (button) send(button.dataset.send, { key: button.dataset.key });
});

document.addEventListener("change", ({ target }) => {
  if (target.dataset.upload) upload(target, [...target.files]);
  if (target.dataset.send) send(target.dataset.send, { key: target.dataset.key, value: target.value });
});

// A dial's box holds the value. Its slider fills the box in, and follows what is typed.
$(document).on("input change", ".dial input", ({ target, type }) => {
  const [box, slider] = target.closest(".dial").querySelectorAll("input");
  const isLog = slider.dataset.scale === "log";
  if (target === slider && type === "input") {
    box.value = isLog ? Number((10 ** slider.value).toPrecision(2)) : slider.value;
    $(box).trigger("change");
  } else if (target === box && box.value && document.activeElement !== slider) {
    slider.value = isLog ? Math.log10(box.value) : box.value;
  }
});

// A file that misses its mark would otherwise replace the page, and all that was entered.
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    const zone = document.querySelector(".tab-pane.active .drop");
    zone?.classList.toggle("over", name === "dragover");
    if (zone && name === "drop") upload(zone.querySelector("input"), [...event.dataTransfer.files]);
  });
}

document.addEventListener(
  "load",
  ({ target: frame }) => {
    if (!frame.matches?.("iframe.report")) return;
    const page = frame.contentDocument;
    page.body.style.cssText = "max-width: none; padding: 0; margin: 0; display: flow-root";
    page.documentElement.style.overflowY = "hidden";
    new ResizeObserver(() => {
      if (page.body.offsetHeight) frame.style.height = `${page.body.offsetHeight + 2}px`;
    }).observe(page.body);
    // In a page without an address of its own, such a link would load the app in the frame.
    page.addEventListener("click", (event) => {
      const link = event.target.closest("a[href]");
      if (!link) return;
      event.preventDefault();
      page.getElementById(link.hash.slice(1))?.scrollIntoView();
    });
  },
  true,
);

$(document).on("shiny:disconnected", () => {
  document.getElementById("stopped").hidden = false;
});
