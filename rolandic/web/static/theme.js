// The person's display preferences: a light or dark theme, and reduced motion.

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

/** Matches if the person has asked the system for as little animation as possible. */
export const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/** Apply the theme that was last chosen with the button, or else the system's. */
function applyTheme() {
  const systemTheme = prefersDark.matches ? "dark" : "light";
  root.dataset.theme = localStorage.getItem("theme") ?? systemTheme;
}

/**
 * Apply the theme, keep it up to date, and let this button switch it.
 * @param {HTMLElement} button
 */
export function startTheme(button) {
  button.addEventListener("click", () => {
    localStorage.setItem("theme", root.dataset.theme === "dark" ? "light" : "dark");
    applyTheme();
  });
  prefersDark.addEventListener("change", applyTheme);
  applyTheme();
}

/**
 * Return the colour that a tone has on this canvas in the current theme.
 * @param {CanvasRenderingContext2D} pen
 * @param {string} tone The name of a CSS custom property in base.css, without the dashes, such as "accent".
 */
export function colour(pen, tone) {
  return getComputedStyle(pen.canvas).getPropertyValue(`--${tone}`);
}
