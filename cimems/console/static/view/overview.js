// The overview of the grid, on a canvas: thousands of substations would be slow as SVG.

import { Camera } from "./camera.js";
import { MARKS } from "./colours.js";
import { fixed, metered } from "./format.js";
import { paintScene } from "./overview_paint.js";
import { Scene } from "./overview_scene.js";

export const OVERVIEW_NOTE = "Arrows and figures: active power, MW. □ open end";

function described(item) {
  const facts = [
    item.nominal_kv != null && `${item.nominal_kv} kV`,
    item.condition !== "live" && item.condition,
    item.isSite && item.v_pu != null && `${fixed(item.v_pu, 3)} pu`,
    item.p_mw != null && `${metered(Math.abs(item.p_mw))} MW`,
    item.loading_percent != null && `${item.isSite ? "transformer " : ""}${fixed(item.loading_percent, 0)}% loaded`,
  ];
  return [item.name, facts.filter(Boolean).join(" · "), ...(item.flags ?? []).map((kind) => MARKS[kind].title)].join("\n");
}

export class Overview {
  #frame = 0;
  #look = { colouring: "level", selected: null };

  /** `on.click(item, x, y)` gets a site, a link or null. With `on.canMove()`, a dragged site ends in `on.move`. */
  constructor(canvas, tooltip, on) {
    this.canvas = canvas;
    const pick = (event) => this.scene?.pick(...this.camera.pointer(event)) ?? null;
    this.camera = new Camera(canvas, {
      changed: () => this.#repaint(),
      click: (event) => on.click(pick(event), ...this.camera.world(event)),
      grab: (event) => {
        const site = on.canMove?.() && pick(event);
        const move = (x, y) => this.#repaint(Object.assign(site, { x, y }));
        return site?.isSite ? { move, drop: (x, y) => on.move(site, x, y) } : null;
      },
    });
    canvas.addEventListener("pointerleave", () => (tooltip.hidden = true));
    canvas.addEventListener("pointerdown", () => (tooltip.hidden = true));
    canvas.addEventListener("pointermove", (event) => {
      const item = event.buttons ? null : pick(event);
      const [x, y] = this.camera.pointer(event);
      tooltip.hidden = !item;
      if (!item) return;
      tooltip.textContent = described(item);
      tooltip.style.left = `${Math.min(x + 14, this.camera.size[0] - tooltip.offsetWidth)}px`;
      tooltip.style.top = `${Math.min(y + 14, this.camera.size[1] - tooltip.offsetHeight)}px`;
    });
    new ResizeObserver(() => (this.scene && this.camera.isFitted ? this.fit() : this.#repaint())).observe(canvas.parentElement);
  }

  /** With `keepsPlace` a new geometry leaves the camera where it is, as after an edit. */
  show(geometry, state, look, keepsPlace = false) {
    const isNew = geometry !== this.geometry;
    if (isNew) this.scene = new Scene(geometry);
    if (isNew || state !== this.state) this.scene.setState(state);
    Object.assign(this, { geometry, state });
    this.#look = look;
    if (isNew && keepsPlace) this.camera.isFitted = false;
    if (isNew && !keepsPlace) this.fit();
    this.#repaint();
  }

  fit() {
    this.camera.fit(this.scene.bounds, this.scene.sites.length > 300 ? [16, 16] : [70, 48], this.scene.sites.length > 1 ? 2.4 : 1);
  }

  centreOn(id) {
    const site = this.scene.sites.find((one) => one.id === id);
    if (site && this.scene.usualLength * this.camera.scale < 50) this.camera.centre(site.x, site.y, 70 / this.scene.usualLength);
    else if (site?.outside) this.camera.centre(site.x, site.y);
  }

  #repaint() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (!this.scene || this.canvas.hidden) return;
      const [width, height] = this.camera.size.map((length) => Math.round(length * devicePixelRatio));
      if (this.canvas.width !== width || this.canvas.height !== height) Object.assign(this.canvas, { width, height });
      const context = this.canvas.getContext("2d", { alpha: false });
      const paper = getComputedStyle(this.canvas).getPropertyValue("--paper").trim();
      context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
      context.fillStyle = paper;
      context.fillRect(0, 0, ...this.camera.size);
      paintScene(context, this.scene, this.camera, { ...this.#look, paper });
      this.canvas.dataset.drawn = this.scene.sites.length;
    });
  }
}
