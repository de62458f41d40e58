// Runs before the first paint, so that a chosen theme never flashes the other one.
try {
  document.documentElement.dataset.theme = localStorage.theme ?? "";
} catch {
  // Without storage the system's theme holds.
}
