// Uploading and deleting sources.
import { absolute, on, refresh, toast } from "./page.js";

const drop = document.getElementById("drop");

function upload(files) {
  const sending = document.getElementById("sending"), refusal = document.getElementById("refusal");
  if (files.length === 0 || !sending.hidden) return;
  // A browser hides the answer to an upload that is refused half-way, so it checks the size first.
  if (files.reduce((sum, file) => sum + file.size, 0) > Number(drop.dataset.limit)) {
    refusal.textContent = "That is more than this server takes. Compress it, or start sbiscope serve with a higher --max-upload.";
    return;
  }
  const form = new FormData(), request = new XMLHttpRequest();
  for (const file of files) form.append("file", file);
  const [bar, label] = sending.children;
  bar.removeAttribute("value");
  label.textContent = `Sending ${files.map((file) => file.name).join(", ")}`;
  refusal.textContent = "";
  sending.hidden = false;
  request.upload.onprogress = (event) => (bar.value = event.loaded / event.total);
  request.onloadend = () => {
    sending.hidden = true;
    if (request.status === 202) refresh();
    else refusal.textContent = request.response?.detail ?? "The upload broke off. Check that sbiscope is running and that this is a file, then try again.";
  };
  request.responseType = "json";
  request.open("POST", absolute("/api/v1/sources"));
  request.send(form);
}

on("change", "#files", (_, input) => {
  upload([...input.files]);
  input.value = "";
});

if (drop) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") upload([...event.dataTransfer.files]);
    });
  }
}

on("click", "[data-delete]", async (_, button) => {
  if (!confirm(`Delete ${button.dataset.name} with all its traces?`)) return;
  button.disabled = true;
  try {
    const response = await fetch(absolute(`/api/v1/sources/${encodeURIComponent(button.dataset.delete)}`), { method: "DELETE" });
    toast(response.ok ? `Deleted ${button.dataset.name}` : (await response.json()).detail);
  } catch {
    toast("The server did not answer. Check that sbiscope is running, then try again.");
  }
  button.disabled = false;
  refresh();
});
