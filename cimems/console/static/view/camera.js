// Pan and zoom by mouse, touch and keyboard, for either diagram.

import { button, put } from "./dom.js";

const CLICK_SLACK_PX = 4;
const KEY_PANS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };

export class Camera {
  /** `grab` may return {move, drop} to drag something instead of panning. */
  constructor(element, { changed, click, grab = () => null }) {
    Object.assign(this, { element, changed, x: 0, y: 0, scale: 1, isFitted: true });
    element.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.0018)), ...this.pointer(event));
      },
      { passive: false },
    );
    element.addEventListener(
      "pointerdown",
      (event) => event.button === 0 && event.isPrimary && this.#follow(event, click, grab(event)),
    );
    element.addEventListener("keydown", (event) => {
      if (KEY_PANS[event.key]) this.pan(...KEY_PANS[event.key]);
      else if (["+", "=", "-"].includes(event.key)) this.zoom(event.key === "-" ? 0.8 : 1.25);
    });
  }

  get size() {
    return [this.element.parentElement.clientWidth, this.element.parentElement.clientHeight];
  }

  pointer(event) {
    const box = this.element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  world(event) {
    const [x, y] = this.pointer(event);
    return [(x - this.x) / this.scale, (y - this.y) / this.scale];
  }

  pan(dx, dy) {
    Object.assign(this, { x: this.x + dx, y: this.y + dy, isFitted: false });
    this.changed();
  }

  zoom(factor, x = this.size[0] / 2, y = this.size[1] / 2) {
    factor = Math.min(Math.max(this.scale * factor, 1e-3), 8) / this.scale;
    this.scale *= factor;
    this.pan((this.x - x) * (factor - 1), (this.y - y) * (factor - 1));
  }

  centre(x, y, scale = this.scale) {
    Object.assign(this, { scale, x: this.size[0] / 2 - x * scale, y: this.size[1] / 2 - y * scale, isFitted: false });
    this.changed();
  }

  fit({ x, y, width, height }, [marginX, marginY], largest, lowerPx = 0) {
    const scale = Math.max(
      Math.min((this.size[0] - 2 * marginX) / width, (this.size[1] - 2 * marginY) / height, largest),
      1e-3,
    );
    this.centre(x + width / 2, y + height / 2 - lowerPx / scale, scale);
    this.isFitted = true;
  }

  #follow(down, click, dragged) {
    const listening = new AbortController();
    const options = { signal: listening.signal };
    let last = down;
    addEventListener(
      "pointermove",
      (event) => {
        if (last === down && Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) < CLICK_SLACK_PX)
          return;
        if (dragged) dragged.move(...this.world(event));
        else this.pan(event.clientX - last.clientX, event.clientY - last.clientY);
        last = event;
      },
      options,
    );
    addEventListener("pointercancel", () => listening.abort(), options);
    addEventListener(
      "pointerup",
      (event) => {
        listening.abort();
        if (last === down) click(down);
        else dragged?.drop(...this.world(event));
      },
      options,
    );
  }
}

/** `diagram` gives the one that is shown. */
export function showZoomButtons(element, diagram) {
  put(
    element,
    button("+", () => diagram().camera.zoom(1.4), { "aria-label": "Zoom in" }),
    button("−", () => diagram().camera.zoom(1 / 1.4), { "aria-label": "Zoom out" }),
    button("Fit", () => diagram().fit()),
  );
}
