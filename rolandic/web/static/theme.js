// Light or dark: the system's choice, until the button overrides it.

const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

export function startTheme(button) {
  const apply = () => {
    root.dataset.theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
  };
  button.addEventListener("click", () => {
    localStorage.setItem("theme", root.dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}

export const colour = (pen, name) => getComputedStyle(pen.canvas).getPropertyValue(`--${name}`);
