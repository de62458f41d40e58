package web

// labelFaults is a script that lists what is wrong with the labels of a page's drawings, as the browser has set them.
const labelFaults = `(() => {
	const faults = [], slack = 0.75;
	// A line of text is measured without the room above its capitals.
	const ink = (text) => {
		const r = text.getBoundingClientRect();
		return {left: r.left, right: r.right, top: r.top + r.height * 0.15, bottom: r.bottom - r.height * 0.05};
	};
	const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > slack &&
		Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > slack;
	const inside = (a, b) => a.left >= b.left - slack && a.right <= b.right + slack &&
		a.top >= b.top - slack && a.bottom <= b.bottom + slack;
	const bounds = (e) => e.getBoundingClientRect();
	let count = 0;
	for (const svg of document.querySelectorAll("main svg:not(svg svg)")) {
		const say = (text, what) => faults.push(svg.getAttribute("class") + ': "' + text.textContent + '" ' + what);
		const labels = [...svg.querySelectorAll("text")].filter((t) => t.checkVisibility() && bounds(t).width > 0);
		const inks = labels.map(ink);
		const shapes = [...svg.querySelectorAll(".node :is(rect, circle), .fold > rect:first-of-type")];
		const boxes = shapes.map(bounds);
		// A timeline has its labels in the margin of its card.
		const frame = bounds(svg.matches(".timeline") ? svg.closest(".card") ?? document.body : svg);
		count += labels.length;
		labels.forEach((text, i) => {
			const owner = text.closest(".node, .fold");
			if (!inside(inks[i], frame)) say(text, "leaves the drawing");
			for (let j = 0; j < i; j++) {
				if (meet(inks[i], inks[j])) say(text, 'overlaps "' + labels[j].textContent + '"');
			}
			const own = boxes.filter((_, j) => owner?.contains(shapes[j]));
			const beside = owner?.querySelector("circle") && !text.matches(".type");
			if (own.length && !beside && !own.some((box) => inside(inks[i], box))) say(text, "leaves its box");
			if (boxes.some((box, j) => !owner?.contains(shapes[j]) && meet(inks[i], box))) say(text, "covers a box");
		});
	}
	return count ? faults.slice(0, 20) : ["there are no labels to check"];
})()`

// wantClearLabels fails the test where a label of a drawing on the current page overlaps another, covers a box that
// is not its own, or leaves its box or its drawing. So it does on a page without any.
func (b *browser) wantClearLabels() {
	b.t.Helper()
	b.until("true")
	for _, fault := range evaluate[[]string](b, labelFaults) {
		b.t.Errorf("%s: %s", evaluate[string](b, "location.pathname + location.search"), fault)
	}
}
