for (const choice of document.querySelectorAll("input[name=look]")) {
  choice.addEventListener("change", () => (document.body.dataset.look = choice.value));
}
for (const view of document.querySelectorAll(".compare")) {
  const slider = view.querySelector("input");
  const show = () => view.style.setProperty("--at", `${slider.value}%`);
  // Some touch browsers move a range only by its thumb, so the whole picture follows the pointer.
  const follow = (event) => {
    if (!(event.buttons & 1)) return;
    const { left, width } = view.getBoundingClientRect();
    slider.value = (100 * (event.clientX - left)) / width;
    show();
  };
  slider.addEventListener("input", show);
  view.addEventListener("pointermove", follow);
}
